/*
 * Numbered files whose lengths and bytes follow from ANANKE_SEED.
 *
 *   fsync_tool write DIR FIRST LAST   makes and fsyncs each, and only then prints "synced NUMBER"
 *   fsync_tool check DIR FIRST LAST   fails unless each is whole
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "test/support/test.h"

/* Longer than any one NVMe command. */
#define MAX_FILE_BYTES (3 * MIB / 2)

static uint8_t wanted[MAX_FILE_BYTES];

/* Fills `wanted`, and returns the length. */
static size_t make_content(uint64_t number)
{
    struct rng rng = rng_from(test_seed() << 20 ^ number);
    const size_t bytes = rng_between(&rng, 1, number % 8 == 0 ? MAX_FILE_BYTES : 32 * KIB);
    rng_fill(&rng, wanted, bytes);
    return bytes;
}

static int write_file(const char *path, size_t bytes)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    if (fd < 0 || write(fd, wanted, bytes) != (ssize_t)bytes)
        err(EXIT_FAILURE, "%s", path);
    return fd;
}

/* Beside each file is one that is never fsynced, so that there is always something to lose. */
static void write_and_sync(const char *path, uint64_t number)
{
    const size_t bytes = make_content(number);
    close(write_file(test_text("%s.unsynced", path), min_u64(bytes, 8 * KIB)));
    const int fd = write_file(path, bytes);
    if (fsync(fd) != 0 || close(fd) != 0)
        err(EXIT_FAILURE, "fsync %s", path);
    printf("synced %" PRIu64 "\n", number);
}

static void check(const char *path, uint64_t number)
{
    static uint8_t found[MAX_FILE_BYTES + 1];
    const size_t bytes = make_content(number);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t got = fd < 0 ? -1 : read(fd, found, sizeof(found));
    if (got < 0)
        err(EXIT_FAILURE, "%s", path);
    if ((size_t)got != bytes || memcmp(found, wanted, bytes) != 0)
        errx(EXIT_FAILURE, "%s: not what was written (%zd bytes of %zu)", path, got, bytes);
    close(fd);
}

int main(int argc, char **argv)
{
    if (argc != 5 || (strcmp(argv[1], "write") != 0 && strcmp(argv[1], "check") != 0))
        errx(EXIT_FAILURE, "usage: write|check DIR FIRST LAST");
    void (*const visit)(const char *, uint64_t) = strcmp(argv[1], "write") == 0 ? write_and_sync : check;
    setlinebuf(stdout);
    for (uint64_t number = strtoull(argv[3], NULL, 10); number <= strtoull(argv[4], NULL, 10); number++)
        visit(test_text("%s/%" PRIu64, argv[2], number), number);
    return EXIT_SUCCESS;
}
