/*
 * A workload that notices any error, lost write or repeated operation, and ends at the first.
 *
 *   witness_tool run DIR PROGRESS    works in rounds until SIGTERM; the file PROGRESS says how many are done
 *   witness_tool verify DIR ROUNDS   checks what that many rounds, and perhaps a part of one more, have left
 *
 * A round makes a folder with a file in it, appends to a diary, rewrites a file that has no name any more,
 * and removes an earlier round's folder. It reads with O_DIRECT, since the kernel's cache would hide a loss.
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "test/support/test.h"

enum {
    KEPT_ROUNDS = 32,
    ROUNDS_PER_FSYNC = 50,
    MAX_FILE_BYTES = 5 * BLOCK_BYTES,
    REST_US = 2000,
};

struct name {
    char text[48];
};

static volatile sig_atomic_t stopping;

static void stop(int signal)
{
    (void)signal;
    stopping = 1;
}

#define MUST(condition) \
    ((condition) ? (void)0 : err(EXIT_FAILURE, "round %" PRIu64 ": %s", round, #condition))

static struct name name_of(uint64_t round, const char *rest)
{
    struct name name;
    (void)snprintf(name.text, sizeof(name.text), "%" PRIu64 "%s", round, rest);
    return name;
}

static ssize_t content_of(uint64_t round, uint8_t content[MAX_FILE_BYTES])
{
    struct rng rng = rng_from(round);
    const uint64_t bytes = rng_between(&rng, 1, MAX_FILE_BYTES - 1);
    rng_fill(&rng, content, bytes);
    return (ssize_t)bytes;
}

static void check_content(int fd, uint64_t round)
{
    static _Alignas(BLOCK_BYTES) uint8_t found[MAX_FILE_BYTES];
    uint8_t content[MAX_FILE_BYTES];
    const ssize_t bytes = content_of(round, content);
    MUST(fcntl(fd, F_SETFL, O_DIRECT) == 0);
    MUST(pread(fd, found, sizeof(found), 0) == bytes);
    MUST(memcmp(found, content, bytes) == 0);
    MUST(fcntl(fd, F_SETFL, 0) == 0);
}

static void check_file(uint64_t round)
{
    const int fd = open(name_of(round, "/file").text, O_RDONLY | O_CLOEXEC);
    MUST(fd >= 0);
    check_content(fd, round);
    MUST(close(fd) == 0);
}

static void write_content(int fd, uint64_t round)
{
    uint8_t content[MAX_FILE_BYTES];
    const ssize_t bytes = content_of(round, content);
    MUST(pwrite(fd, content, bytes, 0) == bytes);
    MUST(ftruncate(fd, bytes) == 0);
}

static void make_folder(uint64_t round)
{
    MUST(mkdir(name_of(round, "").text, 0755) == 0);
    const int fd = open(name_of(round, "/new").text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    MUST(fd >= 0);
    write_content(fd, round);
    MUST(round % ROUNDS_PER_FSYNC != 0 || fsync(fd) == 0);
    MUST(close(fd) == 0);
    MUST(rename(name_of(round, "/new").text, name_of(round, "/file").text) == 0);
}

static void remove_folder(uint64_t round)
{
    check_file(round);
    MUST(unlink(name_of(round, "/file").text) == 0);
    MUST(rmdir(name_of(round, "").text) == 0);
}

static void run(int progress)
{
    uint64_t round = 0;
    MUST(signal(SIGTERM, stop) != SIG_ERR);
    const int diary = open("diary", O_WRONLY | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0644);
    const int nameless = open("nameless", O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    MUST(diary >= 0 && nameless >= 0 && unlink("nameless") == 0);
    for (; !stopping; round++) {
        make_folder(round);
        MUST(write(diary, &round, sizeof(round)) == sizeof(round));
        if (round > 0)
            check_content(nameless, round - 1);
        write_content(nameless, round);
        if (round >= KEPT_ROUNDS)
            remove_folder(round - KEPT_ROUNDS);
        /* The number only grows, so each covers the last. */
        const struct name done = name_of(round + 1, "\n");
        MUST(pwrite(progress, done.text, strlen(done.text), 0) > 0);
        sleep_us(REST_US);
    }
    MUST(close(diary) == 0 && close(nameless) == 0);
}

static void verify(uint64_t rounds)
{
    uint64_t round = 0;
    FILE *diary = fopen("diary", "re");
    MUST(diary != NULL);
    for (uint64_t entry; fread(&entry, sizeof(entry), 1, diary) == 1; round++)
        MUST(entry == round);
    MUST(round == rounds || round == rounds + 1);
    MUST(fclose(diary) == 0 && access("nameless", F_OK) != 0);
    for (round = 0; round < rounds; round++) {
        if (round + KEPT_ROUNDS > rounds)
            check_file(round);
        else if (round + KEPT_ROUNDS < rounds)
            MUST(access(name_of(round, "").text, F_OK) != 0 && errno == ENOENT);
    }
}

int main(int argc, char **argv)
{
    const bool running = argc == 4 && strcmp(argv[1], "run") == 0;
    if (!running && (argc != 4 || strcmp(argv[1], "verify") != 0))
        errx(EXIT_FAILURE, "usage: run DIR PROGRESS | verify DIR ROUNDS");
    const int progress = running ? open(argv[3], O_WRONLY | O_CREAT | O_CLOEXEC, 0644) : 0;
    if (progress < 0 || chdir(argv[2]) != 0)
        err(EXIT_FAILURE, "%s", progress < 0 ? argv[3] : argv[2]);
    if (running)
        run(progress);
    else
        verify(strtoull(argv[3], NULL, 10));
    return EXIT_SUCCESS;
}
