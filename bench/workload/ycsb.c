#include "bench/workload/ycsb.h"

#include <inttypes.h>
#include <leveldb/c.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench/workload/pattern.h"

#define DATABASE_PATH "leveldb"
#define KEY_BYTES 16
#define LONGEST_SCAN 100
#define ZIPF_EXPONENT 0.99
#define VERSION_UNKNOWN 0 /* last written by an earlier process */

const struct ycsb_mix ycsb_load = {.insert = 100, .operations = 25000};
const struct ycsb_mix ycsb_a = {.update = 50, .operations = 20000};
static const struct ycsb_mix ycsb_b = {.update = 5, .operations = 40000};
const struct ycsb_mix ycsb_c = {.operations = 40000};
static const struct ycsb_mix ycsb_d = {.insert = 5, .favours_latest = true, .operations = 40000};
static const struct ycsb_mix ycsb_e = {.insert = 5, .scan = 95, .operations = 4000};
static const struct ycsb_mix ycsb_f = {.read_modify_write = 50, .operations = 20000};

struct key {
    char text[KEY_BYTES + 1];
};

struct value {
    uint32_t version;
    uint8_t body[996];
};

struct ycsb {
    leveldb_t *db;
    leveldb_options_t *options;
    leveldb_readoptions_t *read_options;
    leveldb_writeoptions_t *write_options;
    uint32_t *versions; /* of records 0 to records - 1 */
    size_t records, capacity;
    double *zipf; /* the cumulative weight of each rank */
    size_t ranks;
    struct rng rng;
};

static void expect_no(const char *error)
{
    if (error)
        fail("LevelDB: %s", error);
}

static struct key key_of(uint64_t record)
{
    struct key key;
    snprintf(key.text, sizeof(key.text), "%016" PRIx64, record);
    return key;
}

static uint64_t record_at(const leveldb_iterator_t *iterator)
{
    struct key key = {0};
    size_t bytes;
    const char *text = leveldb_iter_key(iterator, &bytes);
    memcpy(key.text, text, min_u64(bytes, KEY_BYTES));
    return strtoull(key.text, NULL, 16);
}

static void end_iteration(leveldb_iterator_t *iterator)
{
    char *error = NULL;
    leveldb_iter_get_error(iterator, &error);
    expect_no(error);
    leveldb_iter_destroy(iterator);
}

static void check_value(const struct ycsb *ycsb, uint64_t record, const char *bytes, size_t length)
{
    struct value value;
    if (!bytes || length != sizeof(value))
        fail("LevelDB: record %" PRIu64 " is missing", record);
    memcpy(&value, bytes, sizeof(value));
    if (ycsb->versions[record] != VERSION_UNKNOWN && ycsb->versions[record] != value.version)
        fail("LevelDB: record %" PRIu64 " is stale", record);
    if (!pattern_matches(value.body, sizeof(value.body), record << 32 | value.version, 0))
        fail("LevelDB: wrong bytes in record %" PRIu64, record);
}

static void get(struct ycsb *ycsb, uint64_t record)
{
    char *error = NULL;
    size_t length;
    char *bytes = leveldb_get(ycsb->db, ycsb->read_options, key_of(record).text, KEY_BYTES, &length, &error);
    expect_no(error);
    check_value(ycsb, record, bytes, length);
    leveldb_free(bytes);
}

static void put(struct ycsb *ycsb, uint64_t record)
{
    struct value value = {.version = ++ycsb->versions[record]};
    pattern_fill(value.body, sizeof(value.body), record << 32 | value.version, 0);
    char *error = NULL;
    leveldb_put(ycsb->db, ycsb->write_options, key_of(record).text, KEY_BYTES, (const char *)&value,
                sizeof(value), &error);
    expect_no(error);
}

static void scan(struct ycsb *ycsb, uint64_t first, uint64_t count)
{
    leveldb_iterator_t *iterator = leveldb_create_iterator(ycsb->db, ycsb->read_options);
    leveldb_iter_seek(iterator, key_of(first).text, KEY_BYTES);
    for (uint64_t record = first; record < min_u64(first + count, ycsb->records); record++) {
        size_t length = 0;
        const bool found = leveldb_iter_valid(iterator) && record_at(iterator) == record;
        const char *bytes = found ? leveldb_iter_value(iterator, &length) : NULL;
        check_value(ycsb, record, bytes, length);
        leveldb_iter_next(iterator);
    }
    end_iteration(iterator);
}

static uint64_t add_record(struct ycsb *ycsb)
{
    ycsb->versions = must_grow(ycsb->versions, ycsb->records, &ycsb->capacity, sizeof(*ycsb->versions));
    ycsb->versions[ycsb->records] = VERSION_UNKNOWN;
    return ycsb->records++;
}

static uint64_t choose_record(struct ycsb *ycsb, const struct ycsb_mix *mix)
{
    if (ycsb->records == 0)
        fail("LevelDB: no record to choose from");
    const double weight = (double)rng_below(&ycsb->rng, GIB) / GIB * ycsb->zipf[ycsb->ranks - 1];
    size_t rank = 0;
    for (size_t end = ycsb->ranks - 1; rank < end;) {
        const size_t middle = (rank + end) / 2;
        if (ycsb->zipf[middle] < weight)
            rank = middle + 1;
        else
            end = middle;
    }
    if (mix->favours_latest)
        return ycsb->records - 1 - rank % ycsb->records;
    return scramble(rank) % ycsb->ranks % ycsb->records;
}

void ycsb_step(struct ycsb *ycsb, const struct ycsb_mix *mix)
{
    const uint64_t draw = rng_below(&ycsb->rng, 100);
    if (draw < mix->insert) {
        put(ycsb, add_record(ycsb));
        return;
    }
    const uint64_t record = choose_record(ycsb, mix);
    if (draw < mix->insert + mix->update) {
        put(ycsb, record);
    } else if (draw < mix->insert + mix->update + mix->scan) {
        scan(ycsb, record, 1 + rng_below(&ycsb->rng, LONGEST_SCAN));
    } else {
        get(ycsb, record);
        if (draw >= 100 - mix->read_modify_write)
            put(ycsb, record);
    }
}

static void open_database(struct ycsb *ycsb)
{
    char *error = NULL;
    ycsb->db = leveldb_open(ycsb->options, DATABASE_PATH, &error);
    expect_no(error);
}

static void find_records(struct ycsb *ycsb)
{
    leveldb_iterator_t *iterator = leveldb_create_iterator(ycsb->db, ycsb->read_options);
    leveldb_iter_seek_to_last(iterator);
    const uint64_t records = leveldb_iter_valid(iterator) ? record_at(iterator) + 1 : 0;
    end_iteration(iterator);
    while (ycsb->records < records)
        add_record(ycsb);
}

struct ycsb *ycsb_open(const struct job *job)
{
    struct ycsb *ycsb = must_zalloc(sizeof(*ycsb));
    ycsb->ranks = job_sized(job, ycsb_load.operations);
    ycsb->zipf = must_alloc(ycsb->ranks * sizeof(*ycsb->zipf));
    for (size_t rank = 0; rank < ycsb->ranks; rank++)
        ycsb->zipf[rank] = (rank ? ycsb->zipf[rank - 1] : 0) + pow((double)rank + 1, -ZIPF_EXPONENT);

    ycsb->options = leveldb_options_create();
    leveldb_options_set_create_if_missing(ycsb->options, true);
    leveldb_options_set_paranoid_checks(ycsb->options, true);
    leveldb_options_set_compression(ycsb->options, leveldb_no_compression);
    ycsb->read_options = leveldb_readoptions_create();
    ycsb->write_options = leveldb_writeoptions_create();
    open_database(ycsb);
    find_records(ycsb);
    return ycsb;
}

void ycsb_check_all(struct ycsb *ycsb)
{
    leveldb_close(ycsb->db);
    open_database(ycsb);
    scan(ycsb, 0, ycsb->records);
}

void ycsb_close(struct ycsb *ycsb)
{
    leveldb_close(ycsb->db);
    leveldb_writeoptions_destroy(ycsb->write_options);
    leveldb_readoptions_destroy(ycsb->read_options);
    leveldb_options_destroy(ycsb->options);
    free(ycsb->zipf);
    free(ycsb->versions);
    free(ycsb);
}

static void run_operations(const struct job *job, struct ycsb *ycsb, const struct ycsb_mix *mix)
{
    for (uint64_t left = job_sized(job, mix->operations); left > 0; left--)
        ycsb_step(ycsb, mix);
}

void ycsb_prepare(struct job *job)
{
    const bool loaded = exists(DATABASE_PATH);
    struct ycsb *ycsb = ycsb_open(job);
    if (!loaded) {
        run_operations(job, ycsb, &ycsb_load);
        ycsb_check_all(ycsb);
    }
    if (ycsb->records < job_sized(job, ycsb_load.operations))
        fail("LevelDB: only %zu of the loaded records are left", ycsb->records);
    ycsb_close(ycsb);
}

static void run_mix(struct job *job)
{
    job_start(job);
    struct ycsb *ycsb = ycsb_open(job);
    run_operations(job, ycsb, job->variant);
    ycsb_close(ycsb);
    job_stop(job);
}

/* LevelDB maps its tables, so on a warm cache the reads would never reach the filesystem. */
const struct workload ycsb_workloads[] = {
    {"load", "LevelDB load, 25,000 records", run_mix, .variant = &ycsb_load},
    {"ycsb-a", "YCSB A (50% updates)", run_mix, ycsb_prepare, .cold = true, &ycsb_a},
    {"ycsb-b", "YCSB B (5% updates)", run_mix, ycsb_prepare, .cold = true, &ycsb_b},
    {"ycsb-c", "YCSB C (reads)", run_mix, ycsb_prepare, .cold = true, &ycsb_c},
    {"ycsb-d", "YCSB D (read latest)", run_mix, ycsb_prepare, .cold = true, &ycsb_d},
    {"ycsb-e", "YCSB E (scans)", run_mix, ycsb_prepare, .cold = true, &ycsb_e},
    {"ycsb-f", "YCSB F (read-modify-write)", run_mix, ycsb_prepare, .cold = true, &ycsb_f},
    {0},
};
