/*
 * Exclusive use of a target: by one mount, one mkfs or one fsck at a time.
 *
 * A claim is a few open descriptors that carry locks. It lasts while any process holds a copy of them, so it
 * can be inherited or sent over a socket, and it cannot be leaked by a crash. It is separate from the fence
 * of dev/dev.h, which passes from daemon to daemon within one mount.
 *
 * It also covers the other paths to the same bytes: both nodes of an NVMe namespace, and an image and the
 * loop devices over it. A newcomer that finds the target claimed decides by what it can see of the holder:
 *
 *   it has called claim_mark_leaving()          wait, however long it takes
 *   it took the claim with CLAIM_OFFLINE        refuse
 *   its mount is in some process's mount table  refuse
 *   none of these                               look again for CLAIM_GRACE_SECONDS, then refuse
 *
 * The last row is a holder that has not yet noticed its unmount, or else one whose mount lives on out of
 * sight: lazily unmounted, or in a container.
 */
#pragma once

#include "util/log.h"

enum {
    CLAIM_FDS = 2,
    CLAIM_GRACE_SECONDS = 5,
};

enum claim_flags {
    /* The target may be unwritable. The claim excludes others all the same. */
    CLAIM_READ_ONLY = 1 << 0,
    /* A fuseblk mount will take the block device exclusively: leave that to it. */
    CLAIM_KERNEL_HOLDS = 1 << 1,
    /* The holder is mkfs or fsck, which nobody should wait for. */
    CLAIM_OFFLINE = 1 << 2,
};

struct claim {
    int fds[CLAIM_FDS]; /* close-on-exec; -1 where unused */
};

/* -EBUSY if the target is mounted or otherwise in use. After a failure `claim` holds nothing. */
int claim_take(const char *target, uint32_t flags, struct claim *claim, struct error *error);

/* Says that the mount is gone and only its last commit remains. Any process with a copy may call it. */
void claim_mark_leaving(const struct claim *claim);

/* Closes this process's copy. */
void claim_release(struct claim *claim);
