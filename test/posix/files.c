#include <sys/statvfs.h>

#include "test/posix/behaviour.h"

int open_file(const char *path, int flags)
{
    const int fd = open(path, flags | O_CLOEXEC, 0666);
    ck_assert_msg(fd >= 0, "open %s: %s", path, strerror(errno));
    return fd;
}

void put_file(const char *path, const void *bytes, size_t count)
{
    const int fd = open_file(path, O_WRONLY | O_CREAT | O_TRUNC);
    ck_assert_msg(write(fd, bytes, count) == (ssize_t)count, "write %s: %s", path, strerror(errno));
    assert_ok(close(fd));
}

void put_text(const char *path, const char *text)
{
    put_file(path, text, strlen(text));
}

const char *text_of(const char *path)
{
    char text[256];
    const int fd = open_file(path, O_RDONLY);
    const ssize_t length = read(fd, text, sizeof(text));
    ck_assert_msg(length >= 0, "read %s: %s", path, strerror(errno));
    close(fd);
    return test_text("%.*s", (int)length, text);
}

struct stat stat_of(const char *path)
{
    struct stat status;
    ck_assert_msg(lstat(path, &status) == 0, "stat %s: %s", path, strerror(errno));
    return status;
}

struct statx fresh_stat(int fd)
{
    struct statx status;
    assert_ok(statx(fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &status));
    return status;
}

uint64_t free_bytes(void)
{
    struct statvfs usage;
    assert_ok(statvfs(".", &usage));
    return usage.f_bavail * usage.f_frsize;
}

bool space_returns_to(uint64_t bytes)
{
    for (const uint64_t deadline = monotonic_ns() + 20 * NS_PER_SECOND; monotonic_ns() < deadline;
         sleep_us(20000)) {
        if (free_bytes() >= bytes)
            return true;
    }
    return false;
}

uint8_t *random_bytes(size_t count, uint64_t salt)
{
    struct rng rng = rng_from(test_seed() ^ salt << 32);
    uint8_t *bytes = must_alloc_blocks(divide_up(count, BLOCK_BYTES));
    rng_fill(&rng, bytes, count);
    return bytes;
}

int64_t first_difference(const char *path, const void *bytes, size_t count)
{
    uint8_t *found = must_alloc(count + 1);
    const int fd = open_file(path, O_RDONLY);
    const ssize_t length = read(fd, found, count + 1);
    ck_assert_msg(length >= 0, "read %s: %s", path, strerror(errno));
    close(fd);

    size_t same = 0;
    while (same < min_u64(count, (uint64_t)length) && found[same] == ((const uint8_t *)bytes)[same])
        same++;
    free(found);
    return same == count && (size_t)length == count ? -1 : (int64_t)same;
}
