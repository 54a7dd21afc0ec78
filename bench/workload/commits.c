/* Programs that write a log: plain appends, SQLite and RocksDB. */
#include <fcntl.h>
#include <inttypes.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench/workload/job.h"
#include "bench/workload/pattern.h"

#define RECORD_BYTES 200

static void append_and_fsync(struct job *job)
{
    const uint64_t appends = job_sized(job, 500);
    job_start(job);
    const int fd = MUST(open("appended", O_WRONLY | O_CREAT | O_EXCL | O_APPEND, 0644));
    for (uint64_t i = 0; i < appends; i++) {
        pattern_write(fd, BLOCK_BYTES, 0, i * BLOCK_BYTES);
        MUST(fsync(fd));
    }
    MUST(close(fd));
    job_stop(job);
    pattern_check_file("appended", appends * BLOCK_BYTES, 0, FROM_FILESYSTEM);
}

static void sqlite_expect(sqlite3 *db, int result, int expected)
{
    if (result != expected)
        fail("SQLite: %s", sqlite3_errmsg(db));
}

static sqlite3 *sqlite_open(void)
{
    sqlite3 *db;
    const int result = sqlite3_open("sqlite.db", &db);
    sqlite_expect(db, result, SQLITE_OK);
    return db;
}

static sqlite3_stmt *sqlite_statement(sqlite3 *db, const char *sql)
{
    sqlite3_stmt *statement;
    sqlite_expect(db, sqlite3_prepare_v2(db, sql, -1, &statement, NULL), SQLITE_OK);
    return statement;
}

static void sqlite_check(uint64_t rows)
{
    sqlite3 *db = sqlite_open();
    sqlite3_stmt *select = sqlite_statement(db, "SELECT body FROM records ORDER BY rowid");
    for (uint64_t row = 0; row < rows; row++) {
        sqlite_expect(db, sqlite3_step(select), SQLITE_ROW);
        if (sqlite3_column_bytes(select, 0) != RECORD_BYTES ||
            !pattern_matches(sqlite3_column_blob(select, 0), RECORD_BYTES, row, 0))
            fail("SQLite: wrong bytes in row %" PRIu64, row);
    }
    sqlite_expect(db, sqlite3_step(select), SQLITE_DONE);
    sqlite3_finalize(select);
    sqlite3_close(db);
}

/* With SQLite's defaults: a rollback journal and synchronous=FULL. */
static void sqlite_commits(struct job *job)
{
    const uint64_t rows = job_sized(job, 300);
    job_start(job);
    sqlite3 *db = sqlite_open();
    sqlite_expect(db, sqlite3_exec(db, "CREATE TABLE records (body BLOB)", NULL, NULL, NULL), SQLITE_OK);
    sqlite3_stmt *insert = sqlite_statement(db, "INSERT INTO records VALUES (?)");
    for (uint64_t row = 0; row < rows; row++) {
        uint8_t body[RECORD_BYTES];
        pattern_fill(body, sizeof(body), row, 0);
        sqlite3_bind_blob(insert, 1, body, sizeof(body), SQLITE_STATIC);
        sqlite_expect(db, sqlite3_step(insert), SQLITE_DONE);
        sqlite3_reset(insert);
    }
    sqlite3_finalize(insert);
    sqlite_expect(db, sqlite3_close(db), SQLITE_OK);
    job_stop(job);
    sqlite_check(rows);
}

static void rocksdb_fillseq(struct job *job)
{
    const uint64_t keys = job_sized(job, 100000);
    char text[64];
    snprintf(text, sizeof(text), "--num=%" PRIu64, keys);
    job_start(job);
    run_program(ARGV("db_bench", "--benchmarks=fillseq", "--db=rocksdb", "--seed=1",
                     "--progress_reports=false", text));
    job_stop(job);

    /* Counting reads every record, and RocksDB verifies their checksums. */
    const char *dump = run_program(ARGV("ldb", "--db=rocksdb", "dump", "--count_only"));
    snprintf(text, sizeof(text), "Keys in range: %" PRIu64 "\n", keys);
    if (!strstr(dump, text))
        fail("RocksDB: keys are missing");
}

const struct workload commit_workloads[] = {
    {"append", "500 appends, each fsynced", .run = append_and_fsync},
    {"sqlite", "SQLite, 300 commits", .run = sqlite_commits},
    {"rocksdb", "RocksDB fillseq, 100,000 keys", .run = rocksdb_fillseq},
    {0},
};
