/* Several clients at once: their throughput, and whether one holds up another. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/workload/bigfile.h"
#include "bench/workload/daemon.h"
#include "bench/workload/pattern.h"

#define CLIENTS 4
#define FSYNC_CLIENTS 8

/* As a mail server does: deliver under a temporary name, rename, read, delete. One in ten is fsynced. */
static void mail_client(void *shared, unsigned index)
{
    char directory[32], draft[64], delivered[64];
    snprintf(directory, sizeof(directory), "mail%u", index);
    snprintf(draft, sizeof(draft), "%s/draft", directory);
    MUST(mkdir(directory, 0755));
    for (uint64_t message = 0; message < job_sized(shared, 300); message++) {
        const uint64_t identity = message * CLIENTS + index;
        const int fd = MUST(open(draft, O_WRONLY | O_CREAT | O_EXCL, 0644));
        pattern_write(fd, 8 * KIB, identity, 0);
        if (message % 10 == 0)
            MUST(fsync(fd));
        MUST(close(fd));
        snprintf(delivered, sizeof(delivered), "%s/%" PRIu64, directory, message);
        MUST(rename(draft, delivered));
        pattern_check_file(delivered, 8 * KIB, identity, FROM_ANY_CACHE);
        if (message % 2)
            MUST(unlink(delivered));
    }
}

static void mail_clients(struct job *job)
{
    job_start(job);
    run_clients(CLIENTS, mail_client, job);
    sync_volume();
    job_stop(job);
}

static void reading_client(void *shared, unsigned index)
{
    struct bigfile file = bigfile_open(shared);
    bigfile_read_randomly(&file, job_sized(shared, 2000), rng_from(scramble(index)));
    bigfile_close(&file);
}

static void reading_clients(struct job *job)
{
    job_start(job);
    run_clients(CLIENTS, reading_client, job);
    job_stop(job);
}

#define FSYNCS_PER_CLIENT 100

static void fsync_client(void *shared, unsigned index)
{
    char path[32];
    snprintf(path, sizeof(path), "fsynced%u", index);
    const uint64_t bytes = job_sized(shared, FSYNCS_PER_CLIENT) * BLOCK_BYTES;
    const int fd = MUST(open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644));
    for (uint64_t offset = 0; offset < bytes; offset += BLOCK_BYTES) {
        pattern_write(fd, BLOCK_BYTES, index, offset);
        MUST(fsync(fd));
    }
    MUST(close(fd));
    pattern_check_file(path, bytes, index, FROM_FILESYSTEM);
}

static void fsync_clients(struct job *job)
{
    const unsigned clients = *(const unsigned *)job->variant;
    const bool counts_commits = job_text(job, "ananke", NULL);
    const double fsyncs = (double)(clients * job_sized(job, FSYNCS_PER_CLIENT));
    const uint64_t commits_before = counts_commits ? daemon_status(job).commits : 0;
    job_start(job);
    run_clients(clients, fsync_client, job);
    print_metric("fsyncs_per_second", fsyncs / job_stop(job));
    if (!counts_commits)
        return;
    const uint64_t commits = daemon_status(job).commits - commits_before;
    if (commits == 0)
        fail("%.0f fsyncs made no commit", fsyncs);
    print_metric("fsyncs_per_commit", fsyncs / (double)commits);
}

/*
 * A bystander makes a small write every so often, first alone and then beside a neighbour who makes calls
 * that wait for the device. Its pace during those calls, as a share of its pace alone, is near zero if they
 * block it. It sleeps between writes so that the share reflects waiting, and not a contest for processors.
 */
#define BYSTANDER_REST_US 100
#define BYSTANDER_BYTES 100
#define NEIGHBOUR_FSYNC_BYTES (4 * MIB)

struct stall {
    const struct job *job;
    _Atomic uint64_t writes; /* by the bystander */
    atomic_bool over;
    uint64_t calls, call_ns, writes_in_calls;
};

struct neighbour {
    void (*run)(struct stall *stall);
};

struct mark {
    uint64_t ns;
    uint64_t writes;
};

static struct mark call_begins(const struct stall *stall)
{
    return (struct mark){.ns = monotonic_ns(), .writes = stall->writes};
}

static void call_ends(struct stall *stall, struct mark mark)
{
    stall->writes_in_calls += stall->writes - mark.writes;
    stall->call_ns += monotonic_ns() - mark.ns;
    stall->calls++;
}

static void fsyncing_neighbour(struct stall *stall)
{
    const int fd = MUST(open("neighbour", O_WRONLY | O_CREAT, 0644));
    for (uint64_t call = 0; call < job_sized(stall->job, 30); call++) {
        for (uint64_t offset = 0; offset < NEIGHBOUR_FSYNC_BYTES; offset += PATTERN_CHUNK_BYTES)
            pattern_write(fd, PATTERN_CHUNK_BYTES, call, offset);
        const struct mark mark = call_begins(stall);
        MUST(fsync(fd));
        call_ends(stall, mark);
    }
    MUST(close(fd));
}

/* Backwards, so that no read-ahead hides the device. */
static void reading_neighbour(struct stall *stall)
{
    struct bigfile file = bigfile_open(stall->job);
    uint8_t *buffer = must_alloc_blocks(BIGFILE_CHUNK_BLOCKS);
    for (uint64_t end = file.blocks; end > 0; end -= BIGFILE_CHUNK_BLOCKS) {
        const struct mark mark = call_begins(stall);
        bigfile_read(&file, end - BIGFILE_CHUNK_BLOCKS, BIGFILE_CHUNK_BLOCKS, buffer);
        call_ends(stall, mark);
    }
    free(buffer);
    bigfile_close(&file);
}

static void be_bystander(struct stall *stall)
{
    const int fd = MUST(open("bystander", O_WRONLY | O_CREAT | O_TRUNC, 0644));
    for (; !stall->over; sleep_us(BYSTANDER_REST_US))
        pattern_write(fd, BYSTANDER_BYTES, 0, stall->writes++ * BYSTANDER_BYTES);
    MUST(close(fd));
}

static void be_neighbour(struct stall *stall)
{
    const struct neighbour *neighbour = stall->job->variant;
    sleep_us(20000);
    const struct mark alone = call_begins(stall);
    sleep_us(200000);
    const double pace_alone =
        (double)(stall->writes - alone.writes + 1) / (double)(monotonic_ns() - alone.ns);
    neighbour->run(stall);
    stall->over = true;
    print_metric("pace_percent", 100 * (double)stall->writes_in_calls / (double)stall->call_ns / pace_alone);
    print_metric("call_ms", (double)stall->call_ns / (double)stall->calls / NS_PER_MS);
}

static void stall_client(void *shared, unsigned index)
{
    (index ? be_neighbour : be_bystander)(shared);
}

static void measure_stall(struct job *job)
{
    struct stall stall = {.job = job};
    run_clients(2, stall_client, &stall);
    pattern_check_file("bystander", stall.writes * BYSTANDER_BYTES, 0, FROM_FILESYSTEM);
}

const struct workload client_workloads[] = {
    {"clients-mail", "4 clients, 300 mail deliveries each", .run = mail_clients},
    {"clients-read", "4 clients, 2,000 random reads each, cold", reading_clients, bigfile_prepare,
     .cold = true},
    {"fsync-alone", "1 client", fsync_clients, .variant = &(const unsigned){1}},
    {"fsync-together", "8 clients", fsync_clients, .variant = &(const unsigned){FSYNC_CLIENTS}},
    {"beside-fsync", "fsync of 4 MiB", measure_stall,
     .variant = &(const struct neighbour){fsyncing_neighbour}},
    {"beside-read", "cold read of 1 MiB", measure_stall, bigfile_prepare, .cold = true,
     &(const struct neighbour){reading_neighbour}},
    {0},
};
