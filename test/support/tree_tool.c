/*
 * Makes inputs that depend only on ANANKE_SEED.
 *
 *   tree_tool tree DIR COUNT   a tree of that many files, folders and links, of varied sizes and modes
 *   tree_tool lines COUNT      that many lines of text, on stdout
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "test/support/test.h"

#define MAX_FILE_BYTES (2 * MIB)

static void must(bool succeeded, const char *path)
{
    if (!succeeded)
        err(EXIT_FAILURE, "%s", path);
}

/* Mostly small files, as in a source tree. One in ten starts with a hole. */
static void make_file(struct rng *rng, const char *path)
{
    static uint8_t bytes[MAX_FILE_BYTES];
    static const mode_t modes[] = {0644, 0600, 0755, 0444};
    const uint64_t count = rng_below(rng, rng_percent(rng, 2) ? MAX_FILE_BYTES : 16 * KIB);
    const uint64_t hole = rng_percent(rng, 10) ? rng_below(rng, 256 * KIB) : 0;
    const struct timespec time = {(time_t)rng_between(rng, 1000000000, 1700000000), (long)(count * 401)};
    rng_fill(rng, bytes, count);

    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, RNG_PICK(rng, modes));
    must(fd >= 0 && pwrite(fd, bytes, count, (off_t)hole) == (ssize_t)count, path);
    must(futimens(fd, (struct timespec[]){time, time}) == 0 && close(fd) == 0, path);
}

static void make_tree(struct rng *rng, const char *top, uint64_t count)
{
    const char **dirs = must_alloc((count + 1) * sizeof(*dirs));
    uint64_t dir_count = 1;
    const char *last_file = NULL;
    dirs[0] = top;
    must(mkdir(top, 0755) == 0, top);
    for (uint64_t i = 0; i < count; i++) {
        const char *path = test_text("%s/entry %" PRIu64, dirs[rng_below(rng, dir_count)], i);
        if (i % 12 == 5) {
            must(mkdir(path, 0755) == 0, path);
            dirs[dir_count++] = path;
        } else if (i % 12 == 7) {
            must(symlink(test_text("../entry %" PRIu64, i / 2), path) == 0, path);
        } else if (i % 12 == 9 && last_file) {
            must(link(last_file, path) == 0, path);
        } else {
            make_file(rng, path);
            last_file = path;
        }
    }
    free(dirs);
}

static void print_lines(struct rng *rng, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++) {
        const int width = (int)rng_below(rng, 100);
        printf("%016" PRIx64 " %0*" PRIu64 "\n", rng_next(rng), width, i);
    }
    must(fflush(stdout) == 0, "stdout");
}

int main(int argc, char **argv)
{
    struct rng rng = rng_from(test_seed());
    if (argc == 4 && strcmp(argv[1], "tree") == 0)
        make_tree(&rng, argv[2], strtoull(argv[3], NULL, 10));
    else if (argc == 3 && strcmp(argv[1], "lines") == 0)
        print_lines(&rng, strtoull(argv[2], NULL, 10));
    else
        errx(EXIT_FAILURE, "usage: tree DIR COUNT | lines COUNT");
    return EXIT_SUCCESS;
}
