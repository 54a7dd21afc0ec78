/*
 * Exclusive use of a target: by one mount, one mkfs or one fsck at a time.
 *
 * A claim is a few open descriptors that carry locks. It lasts while any process holds a copy of them, so it
 * can be inherited or sent over a socket, and it cannot be leaked by a crash. It is separate from the fence
 * of dev/dev.h, which passes from daemon to daemon within one mount.
 */
#pragma once

#include "util/log.h"

enum {
    CLAIM_FDS = 2,
};

enum claim_flags {
    CLAIM_READ_ONLY = 1 << 0, /* the target may be unwritable; the claim still excludes all writers */
    CLAIM_KERNEL_HOLDS =
        1 << 1, /* a fuseblk mount will take the block device exclusively: leave that to it */
};

struct claim {
    int fds[CLAIM_FDS]; /* close-on-exec; -1 where unused */
};

/*
 * -EBUSY if the target is mounted or otherwise in use. A holder whose mount is already gone, and which is
 * only making its last commit, is waited for.
 */
int claim_take(const char *target, uint32_t flags, struct claim *claim, struct error *error);
void claim_release(struct claim *claim);
