/*
 * A LevelDB client.
 *
 *   leveldb_tool load DIR COUNT   puts, deletes and reads back keys, through compactions
 *   leveldb_tool dump DIR         prints every key and value
 */
#include <err.h>
#include <inttypes.h>
#include <leveldb/c.h>
#include <stdio.h>
#include <stdlib.h>

#include "test/support/test.h"

#define VALUE_BYTES 1000
#define WRITES_PER_SYNC 200

/* Every call of LevelDB leaves its error here. */
static char *failure;

static void check(void)
{
    if (failure)
        errx(EXIT_FAILURE, "%s", failure);
}

static leveldb_t *open_database(const char *dir, bool create)
{
    leveldb_options_t *options = leveldb_options_create();
    leveldb_options_set_create_if_missing(options, create);
    leveldb_options_set_paranoid_checks(options, true);
    leveldb_options_set_write_buffer_size(options, 128 * KIB);
    leveldb_t *database = leveldb_open(options, dir, &failure);
    check();
    leveldb_options_destroy(options);
    return database;
}

static void load(leveldb_t *database, const leveldb_readoptions_t *reading, uint64_t count)
{
    struct rng rng = rng_from(test_seed());
    leveldb_writeoptions_t *writing = leveldb_writeoptions_create();
    for (uint64_t i = 1; i <= count; i++) {
        char key[24];
        char value[VALUE_BYTES];
        size_t found_bytes = 0;
        const size_t key_bytes = (size_t)snprintf(key, sizeof(key), "%" PRIu64, rng_below(&rng, count));
        rng_fill(&rng, value, sizeof(value));
        leveldb_writeoptions_set_sync(writing, i % WRITES_PER_SYNC == 0);
        leveldb_free(leveldb_get(database, reading, key, key_bytes, &found_bytes, &failure));
        check();
        if (rng_percent(&rng, 10))
            leveldb_delete(database, writing, key, key_bytes, &failure);
        else
            leveldb_put(database, writing, key, key_bytes, value, sizeof(value), &failure);
        check();
    }
    leveldb_writeoptions_destroy(writing);
}

static void print_line(const char *bytes, const size_t *count)
{
    fwrite(bytes, 1, *count, stdout);
    putchar('\n');
}

static void dump(leveldb_t *database, const leveldb_readoptions_t *reading)
{
    leveldb_iterator_t *cursor = leveldb_create_iterator(database, reading);
    for (leveldb_iter_seek_to_first(cursor); leveldb_iter_valid(cursor); leveldb_iter_next(cursor)) {
        size_t count = 0;
        print_line(leveldb_iter_key(cursor, &count), &count);
        print_line(leveldb_iter_value(cursor, &count), &count);
    }
    leveldb_iter_get_error(cursor, &failure);
    check();
    leveldb_iter_destroy(cursor);
}

int main(int argc, char **argv)
{
    const bool loading = argc == 4 && strcmp(argv[1], "load") == 0;
    if (!loading && (argc != 3 || strcmp(argv[1], "dump") != 0))
        errx(EXIT_FAILURE, "usage: load DIR COUNT | dump DIR");

    leveldb_t *database = open_database(argv[2], loading);
    leveldb_readoptions_t *reading = leveldb_readoptions_create();
    leveldb_readoptions_set_verify_checksums(reading, true);
    if (loading)
        load(database, reading, strtoull(argv[3], NULL, 10));
    else
        dump(database, reading);
    leveldb_readoptions_destroy(reading);
    leveldb_close(database);
    return EXIT_SUCCESS;
}
