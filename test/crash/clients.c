#include "test/crash/clients.h"

#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#define DATA_BYTES (40 * KIB)
#define HOLE_OFFSET (16 * KIB)
#define BULK_BYTES (3 * MIB) /* more than a commit writes in one go */

/* Shared between the test and its clients. */
struct clients {
    uint32_t count;
    enum round_kind kind;
    pid_t pids[MAX_CLIENTS];
    _Atomic uint32_t rounds[MAX_CLIENTS];
    _Atomic bool stop;
};

struct record {
    uint32_t client;
    uint32_t round;
};

#define MUST(condition)                          \
    do {                                         \
        if (!(condition))                        \
            err(EXIT_FAILURE, "%s", #condition); \
    } while (0)

/* Past the kernel's cache of attributes. */
static struct statx ask_daemon(const char *path)
{
    struct statx status;
    MUST(statx(AT_FDCWD, path, AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &status) == 0);
    return status;
}

static void juggle_names(struct record record)
{
    char text[16];
    MUST(mkdir("dir", 0755) == 0);
    const int fd = open("file", O_WRONLY | O_CREAT | O_EXCL | O_APPEND, 0644);
    MUST(fd >= 0 && write(fd, &record, sizeof(record)) == sizeof(record));
    MUST(fsetxattr(fd, "user.once", "", 0, XATTR_CREATE) == 0);
    MUST(link("file", "dir/link") == 0);
    MUST(symlink("file", "symlink") == 0);
    MUST(renameat2(AT_FDCWD, "dir/link", AT_FDCWD, "moved", RENAME_NOREPLACE) == 0);
    MUST(renameat2(AT_FDCWD, "moved", AT_FDCWD, "symlink", RENAME_EXCHANGE) == 0);
    MUST(readlink("moved", text, sizeof(text)) == 4);
    MUST(unlink("moved") == 0);
    MUST(ask_daemon("file").stx_nlink == 2); /* 1, had the exchange run twice */
    MUST(unlink("symlink") == 0);
    MUST(unlink("file") == 0);
    MUST(fremovexattr(fd, "user.once") == 0); /* the last reference keeps it alive */
    MUST(close(fd) == 0);
    MUST(rmdir("dir") == 0);
}

static void fill(uint8_t *data, size_t count, struct record record)
{
    struct rng rng = rng_from((uint64_t)record.client << 32 | record.round);
    rng_fill(&rng, data, count);
}

/* Whether `path` is as replace_kept_file() left it in that round. */
static bool is_kept_file_of(const char *path, struct record record)
{
    static _Alignas(4096) uint8_t found[DATA_BYTES + BLOCK_BYTES];
    static uint8_t expected[DATA_BYTES];
    struct record label = {0};
    char names[16];
    fill(expected, DATA_BYTES, record);
    memset(expected + HOLE_OFFSET, 0, BLOCK_BYTES);
    const int fd = open(path, O_RDONLY | O_DIRECT);
    const off_t hole = lseek(fd, 0, SEEK_HOLE); /* with writeback, the end of the file */
    const bool right =
        fd >= 0 && pread(fd, found, sizeof(found), 0) == DATA_BYTES - 1 &&
        memcmp(found, expected, DATA_BYTES - 1) == 0 && (hole == HOLE_OFFSET || hole == DATA_BYTES - 1) &&
        flistxattr(fd, names, sizeof(names)) == sizeof("user.label") &&
        fgetxattr(fd, "user.label", &label, sizeof(label)) == sizeof(label) && label.round == record.round;
    close(fd);
    return right;
}

static void replace_kept_file(struct record record)
{
    static uint8_t data[DATA_BYTES];
    fill(data, DATA_BYTES, record);
    const int source = open("source", O_RDWR | O_CREAT | O_TRUNC, 0644);
    const int copy = open("copy", O_WRONLY | O_CREAT | O_EXCL, 0644);
    MUST(source >= 0 && pwrite(source, data, DATA_BYTES, 0) == DATA_BYTES);
    MUST(copy >= 0 && copy_file_range(source, NULL, copy, NULL, DATA_BYTES, 0) == DATA_BYTES);
    MUST(!isatty(copy)); /* a request that has no handler */
    MUST(record.round % 2 == 0 || fsync(copy) == 0);
    MUST(fallocate(copy, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, HOLE_OFFSET, BLOCK_BYTES) == 0);
    MUST(ftruncate(copy, DATA_BYTES - 1) == 0);
    MUST(fsetxattr(copy, "user.label", &record, sizeof(record), XATTR_CREATE) == 0);
    MUST(close(source) == 0 && close(copy) == 0);
    MUST(rename("copy", "kept") == 0);
}

static void commit_in_bulk(struct record record)
{
    static uint8_t data[BULK_BYTES];
    static _Alignas(4096) uint8_t found[BULK_BYTES];
    fill(data, BULK_BYTES, record);
    const int fd = open("bulk", O_RDWR | O_CREAT | O_EXCL | O_DIRECT, 0644);
    MUST(fd >= 0 && write(fd, data, BULK_BYTES) == BULK_BYTES && fsync(fd) == 0);
    MUST(pread(fd, found, BULK_BYTES, 0) == BULK_BYTES && memcmp(found, data, BULK_BYTES) == 0);
    MUST(close(fd) == 0 && unlink("bulk") == 0);
}

static unsigned count_entries(const char *path)
{
    unsigned count = 0;
    DIR *dir = opendir(path);
    MUST(dir);
    while (readdir(dir))
        count++;
    closedir(dir);
    return count;
}

static void do_everything_else(struct record record)
{
    struct statvfs usage;
    MUST(record.round == 0 || is_kept_file_of("kept", (struct record){record.client, record.round - 1}));
    replace_kept_file(record);
    if (record.round % 16 == 5)
        commit_in_bulk(record);
    MUST(count_entries(".") == 4); /* ".", "..", "kept" and "source" */
    MUST(statvfs(".", &usage) == 0 && usage.f_bavail > 0);
    const int fd = open(record.round % 4 == 3 ? ".." : ".", O_RDONLY);
    MUST(fd >= 0 && fsync(fd) == 0 && close(fd) == 0);
}

static const char *home_of(const struct volume *volume, uint32_t client)
{
    return volume_path(volume, test_text("client%u", client));
}

static _Noreturn void run_client(struct clients *clients, const char *home, uint32_t client)
{
    MUST(mkdir(home, 0755) == 0 && chdir(home) == 0);
    const int ledger = open("../ledger", O_WRONLY | O_CREAT | O_APPEND, 0644);
    do {
        const struct record record = {client, clients->rounds[client]};
        juggle_names(record);
        if (clients->kind == ROUND_OF_EVERYTHING)
            do_everything_else(record);
        MUST(write(ledger, &record, sizeof(record)) == sizeof(record));
        clients->rounds[client]++;
    } while (!clients->stop);
    MUST(close(ledger) == 0);
    _exit(EXIT_SUCCESS);
}

struct clients *clients_start(const struct volume *volume, uint32_t count, enum round_kind kind)
{
    struct clients *clients =
        mmap(NULL, sizeof(*clients), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ck_assert(clients != MAP_FAILED && count <= MAX_CLIENTS);
    clients->count = count;
    clients->kind = kind;
    for (uint32_t client = 0; client < count; client++) {
        const pid_t pid = fork();
        if (pid == 0)
            run_client(clients, home_of(volume, client), client);
        assert_ok(pid);
        clients->pids[client] = pid;
    }
    return clients;
}

void clients_check(const struct clients *clients)
{
    for (uint32_t client = 0; client < clients->count; client++)
        ck_assert_msg(waitpid(clients->pids[client], NULL, WNOHANG) == 0, "client %u has failed", client);
}

void clients_stop(struct clients *clients)
{
    clients->stop = true;
    for (uint32_t client = 0; client < clients->count; client++)
        ck_assert_msg(process_wait(clients->pids[client]) == 0, "client %u has failed", client);
}

uint64_t clients_verify(const struct clients *clients, const struct volume *volume)
{
    uint32_t next[MAX_CLIENTS] = {0};
    uint64_t rounds = 0;
    FILE *ledger = fopen(volume_path(volume, "ledger"), "re");
    ck_assert_ptr_nonnull(ledger);
    for (struct record record; fread(&record, sizeof(record), 1, ledger) == 1; rounds++) {
        if (record.client >= clients->count || record.round != next[record.client]++)
            ck_abort_msg("record %lu is round %u of client %u", rounds, record.round, record.client);
    }
    fclose(ledger);
    for (uint32_t client = 0; client < clients->count; client++) {
        const char *home = home_of(volume, client);
        ck_assert_uint_eq(next[client], clients->rounds[client]);
        if (clients->kind == ROUND_OF_EVERYTHING)
            ck_assert(is_kept_file_of(test_text("%s/kept", home), (struct record){client, next[client] - 1}));
        else
            ck_assert_uint_eq(count_entries(home), 2);
    }
    return rounds;
}
