/*
 * The data of one commit. Dirty blocks are put together in a staging buffer and given places in that order,
 * so that scattered writes and small files reach the device as a few large writes.
 *
 * If there is little data, it is written along with the commit's record, which holds its checksums, and one
 * flush covers both. Otherwise it is flushed before the record is written.
 */
#pragma once

#include "fs/core/file.h"

/* It also bounds the I/O that a successor may have to wait for at the fence. */
#define STAGING_BLOCKS (2 * MIB / BLOCK_BYTES)

struct writeout {
    struct fs *fs;
    struct txn *txn;
    uint64_t expected_blocks; /* still to be placed, at most */
    struct extent spare;      /* allocated, and not yet given to a block */
    uint32_t staged_blocks;
    bool unflushed; /* some data has gone to the device */
    uint64_t lost_blocks;
    /* What is staged. After writeout_finish(), what is to be written with the record. */
    uint32_t count;
    struct dev_io ios[STAGING_BLOCKS];
    struct disk_check checks[STAGING_BLOCKS];
};

void writeout_begin(struct writeout *out, struct fs *fs, struct txn *txn, uint64_t expected_blocks);

/* Writes or stages a file's frozen layer, and puts its new maps and size in the transaction. */
int writeout_file(struct writeout *out, const struct file *file);
int writeout_finish(struct writeout *out);
