/* The pause that a client sees when the daemon is killed. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/workload/daemon.h"
#include "bench/workload/pattern.h"

#define SETTLE_US UINT64_C(50000) /* for a new standby to finish starting */

/* The load: a ring of files, each deleted and written anew in its turn, as fast as one client can. */
#define RING_FILES 64
#define RING_FILE_BYTES MIB
#define RING_WRITE_BYTES (16 * KIB)

struct load {
    const struct job *job;
    _Atomic uint64_t steps;
    _Atomic uint64_t longest_ns; /* between two steps, since the killer last cleared it */
    atomic_bool over;
    uint64_t files;
};

struct name {
    char text[48];
};

static struct name numbered(const char *prefix, uint64_t number)
{
    struct name name;
    snprintf(name.text, sizeof(name.text), "%s%" PRIu64, prefix, number);
    return name;
}

static void count_step(struct load *load, uint64_t *previous_ns)
{
    const uint64_t now_ns = monotonic_ns();
    if (now_ns - *previous_ns > load->longest_ns)
        load->longest_ns = now_ns - *previous_ns;
    *previous_ns = now_ns;
    load->steps++;
}

static void write_ring(struct load *load)
{
    uint64_t previous_ns = monotonic_ns();
    for (; !load->over; load->files++) {
        if (load->files >= RING_FILES)
            MUST(unlink(numbered("ring", load->files - RING_FILES).text));
        const int fd = MUST(open(numbered("ring", load->files).text, O_WRONLY | O_CREAT | O_EXCL, 0644));
        for (uint64_t offset = 0; offset < RING_FILE_BYTES; offset += RING_WRITE_BYTES) {
            pattern_write(fd, RING_WRITE_BYTES, load->files, offset);
            count_step(load, &previous_ns);
        }
        MUST(close(fd));
    }
}

/* The pause is the longest gap from the kill until the successor has served a file's worth of writes. */
static void kill_repeatedly(struct load *load)
{
    struct rng rng = rng_from(job_number(load->job, "round", 1));
    for (uint64_t kills = job_sized(load->job, 40); kills > 0; kills--) {
        const struct daemon_status status = daemon_await_standby(load->job);
        sleep_us(SETTLE_US + rng_below(&rng, SETTLE_US));
        load->longest_ns = 0;
        daemon_kill(&status);
        for (const uint64_t end = load->steps + RING_FILE_BYTES / RING_WRITE_BYTES; load->steps < end;)
            sleep_us(1000);
        print_point("pause_ms", (double)load->longest_ns / NS_PER_MS, (double)kills);
        daemon_expect_recovery(load->job, &status);
    }
    load->over = true;
}

static void load_client(void *shared, unsigned index)
{
    (index ? kill_repeatedly : write_ring)(shared);
}

static void pause_under_load(struct job *job)
{
    struct load load = {.job = job};
    run_clients(2, load_client, &load);
    for (uint64_t file = minus_or_zero(load.files, RING_FILES); file < load.files; file++) {
        pattern_check_file(numbered("ring", file).text, RING_FILE_BYTES, file, FROM_FILESYSTEM);
        MUST(unlink(numbered("ring", file).text));
    }
}

/* Filling the p-log: small records, appended to one file or each in a file of its own. */
#define RECORD_BYTES 100
#define BATCH_RECORDS 500
#define MOST_RECORDS 1000000
#define FILL_STEPS 4
#define CHECKED_FILES 200

struct filler {
    bool file_per_record;
    struct name directory;
    uint64_t records;
};

static struct name record_file(const struct filler *filler, uint64_t record)
{
    struct name name;
    snprintf(name.text, sizeof(name.text), "%.20s/%" PRIu64, filler->directory.text,
             filler->file_per_record ? record : 0);
    return name;
}

/* Starts with an empty p-log. */
static struct filler filler_start(const struct job *job)
{
    struct filler filler = {.file_per_record = *(const bool *)job->variant, .directory = {"fillXXXXXX"}};
    if (!mkdtemp(filler.directory.text))
        fail("cannot make a directory to fill");
    sync_volume();
    return filler;
}

static void filler_add(struct filler *filler, uint64_t records)
{
    for (; records > 0; records--, filler->records++) {
        const int fd = MUST(open(record_file(filler, filler->records).text, O_WRONLY | O_CREAT, 0644));
        if (filler->file_per_record)
            pattern_write(fd, RECORD_BYTES, filler->records, 0);
        else
            pattern_write(fd, RECORD_BYTES, 0, filler->records * RECORD_BYTES);
        MUST(close(fd));
    }
}

static void filler_check(const struct filler *filler)
{
    if (!filler->file_per_record) {
        pattern_check_file(record_file(filler, 0).text, filler->records * RECORD_BYTES, 0, FROM_FILESYSTEM);
        return;
    }
    for (uint64_t record = 0; record < filler->records; record += 1 + filler->records / CHECKED_FILES)
        pattern_check_file(record_file(filler, record).text, RECORD_BYTES, record, FROM_FILESYSTEM);
}

/* The parameter capacity= is the length, in bytes, that counts as full. */
static uint64_t capacity_bytes(const struct job *job)
{
    return job_number(job, "capacity", MIB);
}

/* Or until a commit. Mount with the commit timer off, and a p-log so large that this puts it under no
 * pressure. */
static uint64_t records_until_full(const struct job *job)
{
    const uint64_t wanted_bytes = job_sized(job, capacity_bytes(job));
    struct filler filler = filler_start(job);
    const uint64_t commits = daemon_status(job).commits;
    while (filler.records < MOST_RECORDS) {
        filler_add(&filler, BATCH_RECORDS);
        const struct daemon_status status = daemon_status(job);
        if (status.commits != commits)
            return filler.records;
        if (status.plog_bytes >= wanted_bytes)
            return filler.records * wanted_bytes / status.plog_bytes;
    }
    fail("the p-log does not grow");
}

/* Returns false, having killed nothing, if a commit shortened the p-log. */
static bool pause_after(const struct job *job, uint64_t records, bool full)
{
    struct filler filler = filler_start(job);
    const uint64_t commits = daemon_await_standby(job).commits;
    filler_add(&filler, records);
    sleep_us(SETTLE_US);
    const struct daemon_status status = daemon_status(job);
    if (status.commits != commits)
        return false;

    const uint64_t killed_ns = monotonic_ns();
    daemon_kill(&status);
    filler_add(&filler, 1);
    const double pause_ms = (double)(monotonic_ns() - killed_ns) / NS_PER_MS;
    print_point("pause_ms", pause_ms, (double)status.plog_bytes / KIB);
    if (full) {
        print_metric("full_pause_ms", pause_ms);
        print_metric("full_plog_kib", (double)status.plog_bytes / KIB);
        print_metric("full_percent", 100 * (double)status.plog_bytes / (double)capacity_bytes(job));
    }
    daemon_expect_recovery(job, &status);
    filler_check(&filler);
    return true;
}

static void pause_by_length(struct job *job)
{
    uint64_t full = records_until_full(job);
    while (!pause_after(job, full, true)) {
        full = full * 9 / 10;
        if (full == 0)
            fail("the daemon commits however short its p-log is");
    }
    for (unsigned step = 0; step < FILL_STEPS; step++)
        pause_after(job, full * step / FILL_STEPS, false);
}

const struct workload pause_workloads[] = {
    {"kill-writing", "under write load", .run = pause_under_load},
    {"kill-appends", "100-byte appends", pause_by_length, .variant = &(const bool){false}},
    {"kill-creates", "100-byte files", pause_by_length, .variant = &(const bool){true}},
    {0},
};
