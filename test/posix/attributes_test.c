/* Times, extended attributes and statfs. */
#include <limits.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <time.h>

#include "test/posix/behaviour.h"

static const struct timespec in_1902 = {-2140000000, 123456789};
static const struct timespec in_2400 = {13569465600, 999999999};

static const char *time_text(struct timespec time)
{
    return test_text("%ld.%09ld", time.tv_sec, time.tv_nsec);
}

#define assert_time(found, expected) ck_assert_str_eq(time_text(found), time_text(expected))

static void set_times(const char *path, struct timespec atime, struct timespec mtime)
{
    assert_ok(utimensat(AT_FDCWD, path, (struct timespec[]){atime, mtime}, AT_SYMLINK_NOFOLLOW));
}

BEHAVIOUR(times_keep_nanoseconds_before_1970_and_after_2038)
{
    put_text("file", "written before the times are set");
    set_times("file", in_1902, in_2400);
    assert_ok(symlink("file", "symlink"));
    set_times("symlink", in_2400, in_2400);
    set_times("symlink", (struct timespec){.tv_nsec = UTIME_OMIT}, in_1902);

    while (next_view()) {
        assert_text("symlink", "written before the times are set"); /* reading leaves atime alone */
        assert_time(stat_of("file").st_atim, in_1902);
        assert_time(stat_of("file").st_mtim, in_2400);
        assert_time(stat_of("symlink").st_atim, in_2400);
        assert_time(stat_of("symlink").st_mtim, in_1902);
    }
}

BEHAVIOUR(changes_set_mtime_and_a_crash_does_not)
{
    static const char *const changed[] = {"written", "truncated", "added_to", "removed_from"};
    const time_t began = time(NULL);
    struct stat before[ARRAY_COUNT(changed)];
    put_text("written", "");
    put_text("truncated", "text");
    assert_ok(mkdir("added_to", 0777));
    assert_ok(mkdir("removed_from", 0777));
    put_text("removed_from/file", "");
    for (size_t i = 0; i < ARRAY_COUNT(changed); i++)
        set_times(changed[i], in_1902, in_1902);

    const int fd = open_file("written", O_WRONLY);
    ck_assert_int_eq(write(fd, "text", 4), 4);
    assert_ok(close(fd));
    assert_ok(truncate("truncated", 1));
    assert_ok(rename("removed_from/file", "added_to/file"));
    for (size_t i = 0; i < ARRAY_COUNT(changed); i++) {
        before[i] = stat_of(changed[i]);
        ck_assert_int_ge(before[i].st_mtime, began);
    }

    while (next_view()) {
        for (size_t i = 0; i < ARRAY_COUNT(changed); i++) {
            assert_time(stat_of(changed[i]).st_mtim, before[i].st_mtim);
            assert_time(stat_of(changed[i]).st_ctim, before[i].st_ctim);
        }
    }
}

/* With writeback the kernel keeps the times, and sends none for a second change within one of its ticks. */
BEHAVIOUR(changes_that_bypass_the_kernels_cache_leave_the_times_that_were_seen)
{
    static const char *const changed[] = {"written", "allocated", "copied_to"};
    static _Alignas(4096) const char block[4096];
    struct stat seen[ARRAY_COUNT(changed)];
    put_text("source", "text");
    const int source = open_file("source", O_RDONLY);
    for (size_t i = 0; i < ARRAY_COUNT(changed); i++) {
        const int fd = open_file(changed[i], O_WRONLY | O_CREAT | O_DIRECT);
        for (unsigned repeat = 0; repeat < 2; repeat++) {
            assert_ok(i == 0   ? write(fd, block, sizeof(block))
                      : i == 1 ? fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, sizeof(block))
                               : copy_file_range(source, &(off_t){0}, fd, NULL, 4, 0));
            assert_ok(close(dup(fd))); /* sends the times */
        }
        assert_ok(close(fd));
        seen[i] = stat_of(changed[i]);
    }
    close(source);

    while (next_view()) {
        for (size_t i = 0; i < ARRAY_COUNT(changed); i++) {
            assert_time(stat_of(changed[i]).st_mtim, seen[i].st_mtim);
            assert_time(stat_of(changed[i]).st_ctim, seen[i].st_ctim);
        }
    }
}

static const char *xattr_of(const char *path, const char *name)
{
    char value[64];
    const ssize_t length = getxattr(path, name, value, sizeof(value));
    return length < 0 ? strerrorname_np(errno) : test_text("%.*s", (int)length, value);
}

BEHAVIOUR(xattrs_are_created_replaced_listed_and_removed)
{
    put_text("file", "");
    assert_errno(setxattr("file", "user.kept", "x", 1, XATTR_REPLACE), ENODATA);
    assert_ok(setxattr("file", "user.kept", "first", 5, XATTR_CREATE));
    assert_errno(setxattr("file", "user.kept", "x", 1, XATTR_CREATE), EEXIST);
    assert_ok(setxattr("file", "user.kept", "second", 6, XATTR_REPLACE));
    assert_ok(setxattr("file", "user.removed", "x", 1, 0));
    assert_ok(removexattr("file", "user.removed"));
    assert_ok(setxattr("file", "trusted.empty", "", 0, 0));

    while (next_view()) {
        char buffer[64];
        ck_assert_str_eq(xattr_of("file", "user.kept"), "second");
        ck_assert_str_eq(xattr_of("file", "trusted.empty"), "");
        ck_assert_str_eq(xattr_of("file", "user.removed"), "ENODATA");
        assert_errno(removexattr("file", "user.removed"), ENODATA);
        ck_assert_int_eq(getxattr("file", "user.kept", NULL, 0), 6);
        assert_errno(getxattr("file", "user.kept", buffer, 5), ERANGE);
        ck_assert_int_eq(listxattr("file", buffer, sizeof(buffer)),
                         sizeof("user.kept") + sizeof("trusted.empty"));
        assert_errno(listxattr("file", buffer, 3), ERANGE);
        become(ALICE);
        ck_assert_int_eq(listxattr("file", buffer, sizeof(buffer)), sizeof("user.kept"));
        ck_assert_str_eq(buffer, "user.kept");
    }
}

BEHAVIOUR(an_xattr_takes_the_longest_name_and_value_of_linux)
{
    const char *name = test_text("user.%0250d", 0);
    uint8_t *value = random_bytes(XATTR_SIZE_MAX, 1);
    uint8_t *found = must_alloc(XATTR_SIZE_MAX);
    assert_ok(mkdir("dir", 0777));
    assert_ok(setxattr("dir", name, value, XATTR_SIZE_MAX, 0));
    assert_ok(setxattr("dir", "user.shrunk", value, XATTR_SIZE_MAX, 0));
    assert_ok(setxattr("dir", "user.shrunk", "small", 5, 0));

    while (next_view()) {
        ck_assert_int_eq(getxattr("dir", name, found, XATTR_SIZE_MAX), XATTR_SIZE_MAX);
        ck_assert(memcmp(found, value, XATTR_SIZE_MAX) == 0);
        ck_assert_str_eq(xattr_of("dir", "user.shrunk"), "small");
    }
    assert_ok(rmdir("dir"));
    free(found);
    free(value);
}

BEHAVIOUR(statfs_counts_data_that_is_not_yet_on_disk)
{
    const size_t count = 8 * MIB;
    uint8_t *bytes = random_bytes(count, 1);
    struct statvfs empty;
    assert_ok(statvfs(".", &empty));
    ck_assert_uint_eq(empty.f_namemax, NAME_MAX);
    ck_assert_uint_le(empty.f_blocks * empty.f_frsize, VOLUME_BYTES);
    ck_assert_uint_gt(empty.f_bavail * empty.f_frsize, VOLUME_BYTES / 2);
    put_file("file", bytes, count);
    settle();

    while (next_view()) {
        struct statvfs usage;
        assert_ok(statvfs(".", &usage));
        const uint64_t used = (empty.f_bavail - usage.f_bavail) * usage.f_frsize;
        ck_assert_uint_ge(used, count - 64 * KIB);
        ck_assert_uint_le(used, count + MIB);
        ck_assert_uint_eq(usage.f_files - usage.f_ffree, empty.f_files - empty.f_ffree + 1);
        ck_assert_uint_eq(stat_of("file").st_blocks, count / S_BLKSIZE);
    }
    free(bytes);
}
