/* A real volume for a Check test. Each call fails the test unless it succeeds. test/run cleans up. */
#pragma once

#include "test/support/test.h"
#include "util/fault.h"

struct volume {
    const char *image;            /* the target; a test may point it at a loop device */
    const char *dir;              /* the mount point */
    const char *bin;              /* the folder of the programs under test */
    struct fault_control *faults; /* NULL before volume_use_faults() */
};

/* Makes an image of `size` ("256M") and a mount point in the test's scratch folder. */
void volume_format(struct volume *volume, const char *size);

/* Makes later mounts use the build with fault points, steered by fault_arm(volume->faults, ...). */
void volume_use_faults(struct volume *volume);

/* `options` is what follows -o, or NULL. */
void volume_mount(struct volume *volume, const char *options);
void volume_unmount(struct volume *volume);

/* fsck must find nothing wrong. */
void volume_check(const struct volume *volume);

/* Unmounts, checks and mounts. */
void volume_remount(struct volume *volume, const char *options);

/* The path of `name` on the mount. Never freed. */
const char *volume_path(const struct volume *volume, const char *name);

/* A number from `ananke status --json`. */
uint64_t volume_status(const struct volume *volume, const char *key);

/* From statfs, which the kernel never caches: so it waits for a daemon. */
uint64_t volume_free_bytes(const struct volume *volume);

/* SIGKILL. Returns when the successor has taken over. */
void volume_kill(struct volume *volume);

/*
 * Makes the kernel forget every name, attribute and page of the mount that is not in use, so that what a test
 * sees next comes from the daemon. It commits nothing on an image. Needs root.
 */
void volume_drop_caches(const struct volume *volume);
