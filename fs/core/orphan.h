/*
 * Inodes without a name. One is an orphan while the kernel refers to it, then dead, and is then freed by a
 * commit. The disk lists both sorts alike, so that after a power loss the next mount frees them.
 */
#pragma once

#include "fs/core/core.h"

/* Takes in the orphans on the disk. */
int orphan_load(struct fs *fs);
void orphan_add(struct fs *fs, uint64_t ino);

/* Nothing refers to the inode any more. If it is an orphan, it dies. */
void orphan_release(struct fs *fs, uint64_t ino);

/* Releases every orphan that has no reference, or with `all`, every one. */
void orphan_release_unused(struct fs *fs, bool all);

/* The dead inodes that one commit works on. */
struct reaping {
    uint64_t *inos;
    size_t count;
    size_t finished; /* so many of them, from the first, need no more work once it is installed */
    uint64_t limit_bytes;
};

/* Call as the metadata is sealed: an inode may be freed only together with, or after, its last unlink. */
void reaping_choose(const struct fs *fs, struct reaping *reaping, uint64_t limit_inodes,
                    uint64_t limit_bytes);

/* Adds to `txn` as much of the freeing as fits in about `limit_bytes` of its record. */
void reaping_run(struct reaping *reaping, struct txn *txn);
void reaping_install(struct fs *fs, const struct reaping *reaping);
