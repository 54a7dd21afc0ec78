/*
 * The sequences of the paper's Figure 5. Each runs twice, in two folders, and only the second run is followed
 * by a kill. A program must not be able to tell the folders apart, then or after a remount.
 */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "test/support/figure5.h"
#include "test/support/volume.h"

struct run {
    const char *dir;
    const char *file;
    const char *renamed;
    int fd; /* -1 when closed */
};

static struct volume volume;

static void sync_path(const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    assert_ok(fd);
    assert_ok(fsync(fd));
    close(fd);
}

static void make_call(struct run *run, enum figure5_call call)
{
    char byte = 0;
    switch (call) {
    case CALL_OPEN:
    case CALL_CREATE:
        run->fd = open(run->file, O_RDWR | O_CLOEXEC | (call == CALL_CREATE ? O_CREAT | O_EXCL : 0), 0644);
        assert_ok(run->fd);
        break;
    case CALL_READ:
        ck_assert_int_eq(read(run->fd, &byte, 1), 1);
        break;
    case CALL_WRITE:
        ck_assert_int_eq(write(run->fd, "written;", 8), 8);
        break;
    case CALL_CLOSE:
        assert_ok(close(run->fd));
        run->fd = -1;
        break;
    case CALL_RENAME:
        assert_ok(rename(run->file, run->renamed));
        break;
    case CALL_SYNC_FILE:
        sync_path(run->file);
        break;
    case CALL_SYNC_DIRECTORY:
        sync_path(run->dir);
        break;
    case CALL_SYNC_ALL:
        sync_path(volume.dir);
        break;
    }
}

static struct run run_in(const char *name)
{
    const char *dir = volume_path(&volume, name);
    return (struct run){dir, test_text("%s/f", dir), test_text("%s/f1", dir), -1};
}

static struct run start(const char *name, const char *calls)
{
    struct run run = run_in(name);
    assert_ok(mkdir(run.dir, 0755));
    if (calls[0] == CALL_OPEN) {
        make_call(&run, CALL_CREATE);
        ck_assert_int_eq(write(run.fd, "there before", 12), 12);
        make_call(&run, CALL_CLOSE);
    }
    make_call(&run, CALL_SYNC_ALL);
    for (; *calls; calls++)
        make_call(&run, (enum figure5_call)calls[0]);
    return run;
}

static const char *describe_file(const char *path)
{
    char bytes[64];
    struct stat status;
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_DIRECT);
    const ssize_t count = fd < 0 || fstat(fd, &status) != 0 ? -1 : read(fd, bytes, sizeof(bytes));
    const char *text = count < 0
                           ? strerrorname_np(errno)
                           : test_text("%ld %o '%.*s'", status.st_size, status.st_mode, (int)count, bytes);
    close(fd);
    return text;
}

static const char *describe(const struct run *run)
{
    return test_text("f: %s, f1: %s", describe_file(run->file), describe_file(run->renamed));
}

/* Carries on with the descriptor, if it is open, and then tells all that the daemon says of the folder. */
static const char *finish(struct run *run)
{
    ssize_t written = 0;
    volume_drop_caches(&volume);
    if (run->fd >= 0) {
        written = write(run->fd, "after", 5);
        close(run->fd);
        run->fd = -1;
    }
    volume_drop_caches(&volume);
    return test_text("wrote %zd, %s", written, describe(run));
}

/* Descriptors survive in the kernel, so only a write that no fsync covers needs the p-log. */
static bool needs_recovery(const char *calls)
{
    const char *write = strrchr(calls, CALL_WRITE);
    return write && !strchr(write, CALL_SYNC_FILE) && !strchr(write, CALL_SYNC_ALL);
}

static void compare(size_t index, bool must_differ)
{
    struct run calm = start(test_text("calm%zu", index), figure5[index].calls);
    const char *without_kill = finish(&calm);
    struct run killed = start(test_text("killed%zu", index), figure5[index].calls);
    volume_kill(&volume);
    const char *with_kill = finish(&killed);
    ck_assert_msg((strcmp(with_kill, without_kill) != 0) == must_differ,
                  "sequence %zu leaves \"%s\" with a kill and \"%s\" without", index + 1, with_kill,
                  without_kill);
}

static void compare_all(const char *options, bool recovers)
{
    test_need_root();
    volume_format(&volume, "64M");
    volume_mount(&volume, test_text("commit=3600,%s", options));
    for (size_t i = 0; i < ARRAY_COUNT(figure5); i++)
        compare(i, !recovers && needs_recovery(figure5[i].calls));
    volume_remount(&volume, NULL);
    for (size_t i = 0; recovers && i < ARRAY_COUNT(figure5); i++) {
        const struct run calm = run_in(test_text("calm%zu", i));
        const struct run killed = run_in(test_text("killed%zu", i));
        ck_assert_str_eq(describe(&killed), describe(&calm));
    }
    volume_unmount(&volume);
}

START_TEST(a_kill_leaves_no_trace_on_any_sequence)
{
    compare_all("workers=8", true);
}

START_TEST(a_kill_leaves_no_trace_with_one_worker)
{
    compare_all("workers=1", true);
}

START_TEST(a_kill_leaves_no_trace_with_writeback)
{
    compare_all("writeback", true);
}

START_TEST(without_recovery_a_kill_loses_just_what_is_not_on_disk)
{
    compare_all("recovery=none", false);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("figure5");
    test_add_case(suite, a_kill_leaves_no_trace_on_any_sequence, 1);
    test_add_case(suite, a_kill_leaves_no_trace_with_one_worker, 1);
    test_add_case(suite, a_kill_leaves_no_trace_with_writeback, 1);
    test_add_case(suite, without_recovery_a_kill_loses_just_what_is_not_on_disk, 1);
    return suite;
}
