/* A volume with no space left. */
#include <sys/mman.h>
#include <sys/xattr.h>

#include "test/posix/behaviour.h"

#define CHUNK_BYTES MIB

/* Writes a chunk, or part of it. With the kernel's cache, only fsync can tell that it did not fit. */
static ssize_t write_chunk(int fd, const uint8_t *chunk, size_t count, uint64_t offset)
{
    const ssize_t written = pwrite(fd, chunk, count, (off_t)offset);
    return written > 0 && mounted_with_writeback() && fsync(fd) != 0 ? -1 : written;
}

/* Appends whole chunks and then single blocks, until nothing fits. Returns the bytes in whole chunks. */
static uint64_t fill(const char *path, const uint8_t *chunk)
{
    const int fd = open_file(path, O_WRONLY | O_CREAT);
    uint64_t size = 0;
    while (write_chunk(fd, chunk, CHUNK_BYTES, size) == CHUNK_BYTES)
        size += CHUNK_BYTES;
    for (uint64_t end = size; write_chunk(fd, chunk + (end - size) % CHUNK_BYTES, BLOCK_BYTES, end) > 0;)
        end += BLOCK_BYTES;
    ck_assert_str_eq(strerrorname_np(errno), "ENOSPC");
    assert_ok(fsync(fd));
    close(fd);
    return size;
}

static void assert_chunks(const char *path, const uint8_t *chunk, uint64_t size)
{
    uint8_t *found = must_alloc_blocks(CHUNK_BYTES / BLOCK_BYTES);
    const int fd = open_file(path, O_RDONLY | O_DIRECT);
    for (uint64_t at = 0; at < size; at += CHUNK_BYTES) {
        ck_assert_int_eq(read(fd, found, CHUNK_BYTES), CHUNK_BYTES);
        ck_assert_msg(memcmp(found, chunk, CHUNK_BYTES) == 0, "%s is wrong at %lu", path, at);
    }
    close(fd);
    free(found);
}

static void overwrite(const char *path, const uint8_t *chunk, uint64_t size)
{
    const int fd = open_file(path, O_WRONLY);
    for (uint64_t at = 0; at < size; at += CHUNK_BYTES)
        ck_assert_msg(write_chunk(fd, chunk, CHUNK_BYTES, at) == CHUNK_BYTES, "%s at %lu: %s", path, at,
                      strerror(errno));
    assert_ok(fsync(fd));
    close(fd);
}

BEHAVIOUR(a_full_volume_refuses_growth_but_can_be_overwritten_and_emptied)
{
    const uint64_t free_at_first = free_bytes();
    const uint64_t reserved_bytes = 4 * MIB;
    uint8_t *chunk = random_bytes(CHUNK_BYTES, 1);
    uint8_t *new_chunk = random_bytes(CHUNK_BYTES, 2);
    const int reserved = open_file("reserved", O_WRONLY | O_CREAT);
    assert_ok(fallocate(reserved, 0, 0, (off_t)reserved_bytes));

    const uint64_t size = fill("big", chunk);
    ck_assert_uint_ge(size + reserved_bytes + 2 * MIB, free_at_first);
    assert_errno(fallocate(reserved, 0, (off_t)reserved_bytes, 2 * MIB), ENOSPC);
    close(reserved);
    settle();
    assert_chunks("big", chunk, size);

    overwrite("reserved", chunk, reserved_bytes);
    overwrite("big", new_chunk, size);
    while (next_view()) {
        assert_chunks("reserved", chunk, reserved_bytes);
        assert_chunks("big", new_chunk, size);
    }

    assert_ok(truncate("big", 1000));
    assert_ok(unlink("big"));
    assert_ok(unlink("reserved"));
    ck_assert(space_returns_to(free_at_first - MIB));
    ck_assert_uint_ge(fill("again", chunk), size);
    free(new_chunk);
    free(chunk);
}

static int write_through_mapping(const char *path, const uint8_t *chunk)
{
    const int fd = open_file(path, O_RDWR);
    uint8_t *mapping = mmap(NULL, CHUNK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    ck_assert(mapping != MAP_FAILED);
    memcpy(mapping, chunk, CHUNK_BYTES);
    const int result = msync(mapping, CHUNK_BYTES, MS_SYNC) == 0 ? 0 : -errno;
    munmap(mapping, CHUNK_BYTES);
    close(fd);
    return result;
}

/* The kernel does not tell the daemon of a page fault, so no earlier call can. */
BEHAVIOUR(msync_reports_a_hole_that_a_full_volume_cannot_fill)
{
    uint8_t *chunk = random_bytes(CHUNK_BYTES, 1);
    const int reserved = open_file("reserved", O_WRONLY | O_CREAT);
    assert_ok(fallocate(reserved, 0, 0, CHUNK_BYTES));
    close(reserved);
    put_text("sparse", "");
    assert_ok(truncate("sparse", CHUNK_BYTES));
    fill("big", chunk);

    ck_assert_int_eq(write_through_mapping("sparse", chunk), -ENOSPC);
    ck_assert_int_eq(write_through_mapping("reserved", chunk), 0);
    while (next_view())
        assert_chunks("reserved", chunk, CHUNK_BYTES);
    free(chunk);
}

BEHAVIOUR(a_volume_full_of_metadata_can_be_emptied)
{
    uint8_t *chunk = random_bytes(CHUNK_BYTES, 1);
    const uint64_t size = fill("big", chunk);
    assert_ok(truncate("big", (off_t)(size - MIB)));
    ck_assert(space_returns_to(MIB / 2));

    const char *target = test_text("%04000d", 0);
    unsigned made = 0;
    while (made < VOLUME_BYTES / BLOCK_BYTES && symlink(target, test_text("%u", made)) == 0)
        made++;
    ck_assert_str_eq(strerrorname_np(errno), "ENOSPC");
    ck_assert_uint_gt(made, 0);
    assert_errno(setxattr("big", "user.large", chunk, 64 * KIB, 0), ENOSPC);

    while (next_view()) {
        assert_missing(test_text("%u", made));
        ck_assert_int_eq(stat_of(test_text("%u", made - 1)).st_size, 4000);
    }
    assert_ok(chmod("big", 0600));
    while (made > 0)
        assert_ok(unlink(test_text("%u", --made)));
    assert_ok(unlink("big"));
    /* statfs shows freed tree nodes only after a checkpoint, but a write that needs them brings one on. */
    ck_assert(space_returns_to(size / 2));
    ck_assert_uint_ge(fill("again", chunk), size - MIB);
    free(chunk);
}
