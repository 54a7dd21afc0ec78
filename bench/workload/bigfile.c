/* Sequential and random I/O on one large file. */
#include "bench/workload/bigfile.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "bench/workload/pattern.h"

#define BIGFILE_PATH "big"
#define CHECKED_WRITES 500

/* Makes the record anew for `blocks`, or with zero opens the one that exists. */
static struct bigfile open_versions(const struct job *job, uint64_t blocks)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s.versions", job->root);
    const int fd = MUST(open(path, O_RDWR | (blocks ? O_CREAT | O_TRUNC : 0), 0644));
    if (blocks)
        MUST(ftruncate(fd, (off_t)blocks));
    struct bigfile file = {.fd = -1, .blocks = (uint64_t)MUST(lseek(fd, 0, SEEK_END))};
    file.versions = mmap(NULL, file.blocks, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd, 0);
    if (file.versions == MAP_FAILED)
        fail("%s: cannot be mapped", path);
    close(fd);
    return file;
}

struct bigfile bigfile_open(const struct job *job)
{
    struct bigfile file = open_versions(job, 0);
    file.fd = MUST(open(BIGFILE_PATH, O_RDWR));
    return file;
}

void bigfile_close(struct bigfile *file)
{
    MUST(close(file->fd));
    munmap(file->versions, file->blocks);
}

/* 512 MiB, or with full=PERCENT as much as leaves the volume that full. */
static uint64_t wanted_mib(const struct job *job)
{
    const uint64_t percent = job_number(job, "full", 0);
    if (!percent)
        return job_sized(job, 512);
    struct statvfs volume;
    MUST(statvfs(".", &volume));
    const uint64_t usable = volume.f_blocks - volume.f_bfree + volume.f_bavail;
    return minus_or_zero(volume.f_bavail, usable * (100 - percent) / 100) * volume.f_frsize / MIB;
}

static void write_whole(struct job *job)
{
    struct bigfile file = open_versions(job, wanted_mib(job) * BIGFILE_CHUNK_BLOCKS);
    uint8_t *buffer = must_alloc_blocks(BIGFILE_CHUNK_BLOCKS);
    job_start(job);
    file.fd = MUST(open(BIGFILE_PATH, O_WRONLY | O_CREAT | O_EXCL, 0644));
    for (uint64_t offset = 0; offset < file.blocks * BLOCK_BYTES; offset += MIB) {
        pattern_fill(buffer, MIB, 0, offset);
        write_exactly(file.fd, buffer, MIB, offset);
    }
    MUST(fsync(file.fd));
    job_stop(job);
    bigfile_close(&file);
    free(buffer);
}

void bigfile_prepare(struct job *job)
{
    if (!exists(BIGFILE_PATH))
        write_whole(job);
}

void bigfile_read(const struct bigfile *file, uint64_t first, uint64_t blocks, uint8_t *buffer)
{
    read_exactly(file->fd, buffer, blocks * BLOCK_BYTES, first * BLOCK_BYTES);
    for (uint64_t block = first; block < first + blocks; block++, buffer += BLOCK_BYTES)
        if (!pattern_matches(buffer, BLOCK_BYTES, file->versions[block], block * BLOCK_BYTES))
            fail(BIGFILE_PATH ": wrong bytes in block %" PRIu64, block);
}

void bigfile_read_randomly(const struct bigfile *file, uint64_t reads, struct rng rng)
{
    uint8_t buffer[BLOCK_BYTES];
    for (uint64_t i = 0; i < reads; i++)
        bigfile_read(file, rng_below(&rng, file->blocks), 1, buffer);
}

static void read_whole(struct job *job)
{
    struct bigfile file = bigfile_open(job);
    uint8_t *buffer = must_alloc_blocks(BIGFILE_CHUNK_BLOCKS);
    job_start(job);
    for (uint64_t block = 0; block < file.blocks; block += BIGFILE_CHUNK_BLOCKS)
        bigfile_read(&file, block, BIGFILE_CHUNK_BLOCKS, buffer);
    job_stop(job);
    bigfile_close(&file);
    free(buffer);
}

static void read_randomly(struct job *job)
{
    struct bigfile file = bigfile_open(job);
    job_start(job);
    bigfile_read_randomly(&file, job_sized(job, 10000), rng_from(0));
    job_stop(job);
    bigfile_close(&file);
}

static void overwrite(struct bigfile *file, uint64_t writes, struct rng rng)
{
    for (uint64_t i = 0; i < writes; i++) {
        const uint64_t block = rng_below(&rng, file->blocks);
        pattern_write(file->fd, BLOCK_BYTES, ++file->versions[block], block * BLOCK_BYTES);
    }
    MUST(fsync(file->fd));
}

static void write_randomly(struct job *job)
{
    struct bigfile file = bigfile_open(job);
    const uint64_t writes = job_sized(job, 20000);
    const struct rng rng = rng_from(job_number(job, "round", 1));
    job_start(job);
    overwrite(&file, writes, rng);
    job_stop(job);
    posix_fadvise(file.fd, 0, 0, POSIX_FADV_DONTNEED);
    bigfile_read_randomly(&file, min_u64(writes, CHECKED_WRITES), rng);
    bigfile_close(&file);
}

/* The fsyncs keep a filesystem with a write cache from absorbing it all in memory. */
static void age(struct job *job)
{
    const unsigned batches = 16;
    struct bigfile file = bigfile_open(job);
    job_start(job);
    for (unsigned batch = 0; batch < batches; batch++)
        overwrite(&file, job_sized(job, 2 * file.blocks / batches), rng_from(~(uint64_t)batch));
    job_stop(job);
    bigfile_close(&file);
}

static void write_new_file(struct job *job)
{
    const uint64_t bytes = job_sized(job, 16 * MIB);
    job_start(job);
    pattern_create_file("new", bytes, 1);
    sync_volume();
    job_stop(job);
    pattern_check_file("new", bytes, 1, FROM_FILESYSTEM);
    MUST(unlink("new"));
}

const struct workload bigfile_workloads[] = {
    {"write", "write 512 MiB, fsync", .run = write_whole},
    {"read", "read it cold", read_whole, bigfile_prepare, .cold = true},
    {"random-read", "10,000 random 4 KiB reads, cold", read_randomly, bigfile_prepare, .cold = true},
    {"random-write", "20,000 random 4 KiB writes, fsync", write_randomly, .prepare = bigfile_prepare},
    {"age", "overwrite the file twice over, 4 KiB at random", age, .prepare = bigfile_prepare},
    {"new-file", "write a new 16 MiB file, sync", write_new_file, .prepare = bigfile_prepare},
    {0},
};
