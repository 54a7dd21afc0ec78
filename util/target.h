/* What a target path is, which other paths lead to the same bytes, and the locks that its users agree on. */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "util/log.h"

/* How long an NVMe controller may be out of reach: three of the kernel's tries to reconnect a fabric. */
#define TARGET_OUTAGE_SECONDS 35

enum target_kind {
    TARGET_IMAGE,
    TARGET_BLOCK,
    TARGET_NVME, /* a generic node, /dev/ngXnY */
};

struct target {
    enum target_kind kind;
    char path[PATH_MAX];       /* as given */
    char block_path[PATH_MAX]; /* the way in for ordinary I/O: `path`, or a namespace's block device */
};

/*
 * Refuses, by name, whatever cannot hold a volume. `path` is not resolved, so that /proc/self/fd/N works for
 * an image that has been deleted or mounted over.
 */
int target_identify(const char *path, struct target *target, struct error *error);

/* open(2), close-on-exec. Returns the descriptor or a negative errno. */
int target_open(const char *path, int flags, struct error *error);

enum target_alias {
    ALIAS_NVME_NODE,    /* the other node of the same namespace */
    ALIAS_BACKING_FILE, /* the file under a loop device that covers all of it */
    ALIAS_LARGER_FILE,  /* the file under a loop device, or a partition of one, that covers a part */
    ALIAS_LOOP_DEVICE,  /* a loop device over any part of an image */
};

typedef int target_alias_visitor(const char *path, enum target_alias alias, void *context);

/* Stops at the first visit that returns other than 0, and returns that. */
int target_each_alias(const struct target *target, target_alias_visitor *visit, void *context);

/* Reads a number, such as "queue/max_segments", from the sysfs directory of a block device node. */
int target_block_attribute(const char *block_path, const char *attribute, uint64_t *value);

/*
 * Each lock is an open file description lock on the byte at this offset. It lasts until the last reference to
 * that open is gone, and I/O in flight is such a reference. flock(2) is left to udev, which stops handling a
 * disk for as long as someone holds that. Programs of different versions meet here: never renumber these.
 */
enum target_lock {
    TARGET_LOCK_FENCE = 0x414e00, /* this open may have writes in flight */
    TARGET_LOCK_CLAIM = 0x414e02,
    TARGET_LOCK_OFFLINE = 0x414e04, /* the claim's holder is not a mount */
    TARGET_LOCK_LEAVING = 0x414e06, /* the claim's holder was a mount, and is making its last commit */
};

/* `type` is F_RDLCK, F_WRLCK or F_UNLCK. The first of these gives -EAGAIN where the second waits. */
int target_try_lock(int fd, enum target_lock lock, short type);
int target_await_lock(int fd, enum target_lock lock, short type);

/* Whether an open other than `fd` holds the lock. */
bool target_is_locked(int fd, enum target_lock lock);
