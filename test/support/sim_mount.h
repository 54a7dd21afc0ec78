/* The core on a simulated device, with a region of its own: a mount without a kernel or a daemon. */
#pragma once

#include "fs/core/fs.h"
#include "test/support/sim_region.h"
#include "test/support/sim_volume.h"

/* The cache is as small as is allowed, so that it evicts. */
#define SIM_OPTIONS ((struct fs_options){.commit_seconds = 1, .cache_bytes = FS_MIN_CACHE_BYTES})

/* It must not be moved while `fs` is set. */
struct sim_mount {
    struct dev *dev;
    struct fs_options options;
    struct region region;
    struct fs *fs;
    struct fs_recovery recovery;
    struct error error;
    _Atomic uint64_t unique;
};

/* Takes over `dev`, also when it fails. */
int sim_mount_try(struct sim_mount *mount, struct dev *dev, struct fs_options options);

/* Ends the core, if there is one, as a crash would, and recovers. After a failure `fs` is NULL. */
int sim_mount_try_recover(struct sim_mount *mount);

/* Frees all, the device too, and writes nothing. */
void sim_mount_close(struct sim_mount *mount);

/* Runs a request on `request.call.worker`, under a new unique, and releases it. `answer` may be NULL. */
int sim_try(struct sim_mount *mount, struct fs_request request, struct fs_answer *answer);

/* The rest fail the test unless they succeed. */
void sim_mount(struct sim_mount *mount, struct dev *dev);
void sim_crash(struct sim_mount *mount);
void sim_lose_power(struct sim_mount *mount, uint64_t seed); /* and mounts what is left */
void sim_unmount(struct sim_mount *mount);                   /* keeps the device */
struct fs_stat sim_do(struct sim_mount *mount, struct fs_request request);
uint64_t sim_create(struct sim_mount *mount, uint64_t directory, const char *name, uint32_t mode);
uint64_t sim_lookup(struct sim_mount *mount, uint64_t directory, const char *name);
void sim_forget(struct sim_mount *mount, uint64_t ino);
void sim_write(struct sim_mount *mount, uint64_t ino, uint64_t offset, const void *data, uint64_t length);

/* Reads at most FS_MAX_IO_BYTES, and returns 0 or the read's error. Bytes other than these fail the test. */
int sim_verify(struct sim_mount *mount, uint64_t ino, uint64_t offset, const void *data, uint64_t length);
