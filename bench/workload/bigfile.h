/*
 * The one large file that several workloads share. How often each block has been overwritten is kept outside
 * the volume, so a later process, after a remount, still knows exactly what to expect.
 */
#pragma once

#include "bench/workload/job.h"
#include "test/support/rng.h"

#define BIGFILE_CHUNK_BLOCKS (MIB / BLOCK_BYTES)

struct bigfile {
    int fd;
    uint64_t blocks; /* a multiple of BIGFILE_CHUNK_BLOCKS */
    uint8_t *versions;
};

void bigfile_prepare(struct job *job);
struct bigfile bigfile_open(const struct job *job);
void bigfile_close(struct bigfile *file);

/* One read, into `buffer`, and a check of it. */
void bigfile_read(const struct bigfile *file, uint64_t first, uint64_t blocks, uint8_t *buffer);
void bigfile_read_randomly(const struct bigfile *file, uint64_t reads, struct rng rng);
