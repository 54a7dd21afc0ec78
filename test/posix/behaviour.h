/*
 * The frame of the POSIX suite. A behaviour runs as root in the top folder of a new volume, once in each
 * mode: plain, with the daemon crashing in and between its requests, and with the kernel's writeback cache.
 *
 * The kernel caches nearly all that a test could ask, so a result counts only when the daemon has had to give
 * it. That is what settle() and next_view() are for.
 */
#pragma once

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "test/support/test.h"

#define VOLUME_BYTES (64 * MIB)

/* Users and groups that need not exist. */
enum {
    ALICE = 60001,
    BOB = 60002,
    STAFF = 60010
};

void behaviour_register(const char *name, void (*run)(void));

#define BEHAVIOUR(name)                                            \
    static void name(void);                                        \
    __attribute__((constructor)) static void name##_register(void) \
    {                                                              \
        behaviour_register(#name, name);                           \
    }                                                              \
    static void name(void)

/* Kills the daemon, in the modes that crash, and drops all that the kernel caches of unused files. */
void settle(void);

/*
 * `while (next_view())` runs its body three times, as root: as things are, after settle(), and after a
 * remount. Close all files first.
 */
bool next_view(void);

/* With the kernel's write cache, the errors of a write come from fsync, and lseek finds no holes. */
bool mounted_with_writeback(void);

/* Acts as that user, in the group of the same number alone, until become(0). */
void become(uid_t user);

/* These fail the test on any error. */
int open_file(const char *path, int flags);
void put_file(const char *path, const void *bytes, size_t count);
void put_text(const char *path, const char *text);
const char *text_of(const char *path);
struct stat stat_of(const char *path); /* of a symlink itself */
uint64_t free_bytes(void);

/* Asks the daemon even though the file is open. */
struct statx fresh_stat(int fd);

/* `count` bytes that depend on `salt` and the seed. The caller frees them. */
uint8_t *random_bytes(size_t count, uint64_t salt);

/* Where the file first differs from those bytes, or -1. A different size is a difference. */
int64_t first_difference(const char *path, const void *bytes, size_t count);

/* Waits for the space of deleted files, which comes back after the kernel has let go of them. */
bool space_returns_to(uint64_t bytes);

#define assert_content(path, bytes, count) ck_assert_int_eq(first_difference(path, bytes, count), -1)
#define assert_text(path, text) ck_assert_str_eq(text_of(path), text)
#define assert_missing(path) assert_errno(faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW), ENOENT)
#define assert_mode(path, mode) \
    ck_assert_str_eq(test_text("%o", stat_of(path).st_mode & 07777), test_text("%o", mode))
