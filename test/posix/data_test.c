/* The bytes of files: every way to write them, holes, and locks. */
#include <sys/file.h>
#include <sys/mman.h>

#include "test/posix/behaviour.h"

static void write_at(int fd, const void *bytes, size_t count, uint64_t offset)
{
    ck_assert_msg(pwrite(fd, bytes, count, (off_t)offset) == (ssize_t)count, "pwrite: %s", strerror(errno));
}

BEHAVIOUR(writes_and_truncates_of_any_alignment_match_a_copy_in_memory)
{
    const size_t limit = 3 * MIB;
    struct rng rng = rng_from(test_seed());
    uint8_t *source = random_bytes(limit, 1);
    uint8_t *expected = must_zalloc(limit);
    size_t size = 0;
    const int fd = open_file("file", O_RDWR | O_CREAT);
    for (unsigned step = 0; step < 40; step++) {
        const size_t offset = rng_below(&rng, limit);
        const size_t count = 1 + rng_below(&rng, min_u64(limit - offset, step % 2 ? 2 * MIB : 9000));
        if (step % 5 == 3) {
            assert_ok(ftruncate(fd, (off_t)offset));
            memset(expected + offset, 0, limit - offset);
            size = offset;
        } else {
            write_at(fd, source, count, offset);
            memcpy(expected + offset, source, count);
            size = max_u64(size, offset + count);
        }
        if (step % 16 == 9)
            assert_ok(fsync(fd));
    }
    assert_ok(close(fd));

    while (next_view()) {
        assert_content("file", expected, size);
    }
    free(expected);
    free(source);
}

BEHAVIOUR(a_sparse_file_passes_16_tib_and_shows_its_holes)
{
    const off_t middle = (off_t)(5 * GIB);
    const off_t far = (off_t)(17 * 1024 * GIB);
    int fd = open_file("sparse", O_RDWR | O_CREAT);
    write_at(fd, "middle", 6, middle);
    write_at(fd, "far", 3, far);
    assert_ok(ftruncate(fd, 2 * far));
    assert_ok(close(fd));

    while (next_view()) {
        char found[6];
        fd = open_file("sparse", O_RDONLY);
        ck_assert_int_eq(pread(fd, found, sizeof(found), far - 2), sizeof(found));
        ck_assert_mem_eq(found, "\0\0far\0", sizeof(found));
        if (!mounted_with_writeback()) {
            ck_assert_int_eq(lseek(fd, 0, SEEK_HOLE), 0);
            ck_assert_int_eq(lseek(fd, 0, SEEK_DATA), middle);
            ck_assert_int_eq(lseek(fd, middle + 1, SEEK_DATA), middle + 1);
            ck_assert_int_eq(lseek(fd, middle, SEEK_HOLE), middle + BLOCK_BYTES);
            ck_assert_int_eq(lseek(fd, middle + (off_t)BLOCK_BYTES, SEEK_DATA), far);
            assert_errno(lseek(fd, far + (off_t)BLOCK_BYTES, SEEK_DATA), ENXIO);
        }
        assert_errno(lseek(fd, 2 * far, SEEK_HOLE), ENXIO);
        ck_assert_int_eq(stat_of("sparse").st_size, 2 * far);
        ck_assert_int_eq(stat_of("sparse").st_blocks, 2 * BLOCK_BYTES / S_BLKSIZE);
        close(fd);
    }
}

/* cp skips whatever is called a hole. */
BEHAVIOUR(bytes_that_were_just_written_are_never_called_a_hole)
{
    const int fd = open_file("file", O_RDWR | O_CREAT);
    write_at(fd, "fresh", 5, 0);
    ck_assert_int_eq(lseek(fd, 0, SEEK_DATA), 0);
    ck_assert_int_eq(lseek(fd, 0, SEEK_HOLE), 5);
    assert_ok(close(fd));
}

BEHAVIOUR(fallocate_reserves_punches_and_zeroes)
{
    uint8_t *expected = random_bytes(2 * MIB, 1);
    put_file("file", expected, MIB);
    memset(expected + MIB, 0, MIB);
    int fd = open_file("file", O_RDWR);
    assert_ok(fallocate(fd, 0, 512 * KIB, MIB));
    assert_ok(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1000, 64 * KIB));
    memset(expected + 1000, 0, 64 * KIB);
    assert_ok(fallocate(fd, FALLOC_FL_ZERO_RANGE, 200000, 10000));
    memset(expected + 200000, 0, 10000);
    assert_ok(fallocate(fd, FALLOC_FL_ZERO_RANGE, 1536 * KIB, 512 * KIB));
    assert_ok(fallocate(fd, FALLOC_FL_KEEP_SIZE, 2 * MIB, MIB));
    assert_errno(fallocate(fd, FALLOC_FL_COLLAPSE_RANGE, 0, 4096), EOPNOTSUPP);
    assert_ok(close(fd));

    while (next_view()) {
        assert_content("file", expected, 2 * MIB);
        ck_assert_int_eq(stat_of("file").st_blocks, (3 * MIB - 60 * KIB) / S_BLKSIZE);
        fd = open_file("file", O_RDONLY);
        ck_assert_int_eq(lseek(fd, 0, SEEK_HOLE), mounted_with_writeback() ? 2 * MIB : 4 * KIB);
        ck_assert_int_eq(lseek(fd, 4 * KIB, SEEK_DATA), mounted_with_writeback() ? 4 * KIB : 64 * KIB);
        close(fd);
    }
    free(expected);
}

BEHAVIOUR(a_shared_mapping_reads_and_writes_the_file)
{
    const size_t count = 300000;
    uint8_t *expected = random_bytes(count, 1);
    put_file("file", expected, count);
    settle();
    const int fd = open_file("file", O_RDWR);
    uint8_t *map = mmap(NULL, count, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    ck_assert(map != MAP_FAILED);
    assert_ok(close(fd));
    ck_assert(memcmp(map, expected, count) == 0);

    for (size_t at = 0; at < count; at += 9001)
        map[at] = ++expected[at];
    assert_ok(msync(map, count, MS_SYNC));
    settle();
    map[count - 1] = ++expected[count - 1];
    assert_ok(munmap(map, count));

    while (next_view()) {
        assert_content("file", expected, count);
    }
    free(expected);
}

BEHAVIOUR(open_flags_append_truncate_and_write_through)
{
    const size_t count = 2 * MIB;
    uint8_t *expected = random_bytes(count, 1);
    uint8_t *found = must_alloc_blocks(count / BLOCK_BYTES);
    put_text("log", "replaced, and longer than what follows");
    const int first = open_file("log", O_WRONLY | O_APPEND | O_TRUNC);
    const int second = open_file("log", O_WRONLY | O_APPEND | O_SYNC);
    const int direct = open_file("direct", O_RDWR | O_CREAT | O_EXCL | O_DIRECT);
    write_at(first, "1", 1, 0);
    write_at(second, "2", 1, 0);
    write_at(direct, expected, count, 0);
    settle();
    write_at(first, "3", 1, 0);
    ck_assert_int_eq(pread(direct, found, count, 0), count);
    ck_assert(memcmp(found, expected, count) == 0);
    assert_ok(close(first) | close(second) | close(direct));

    while (next_view()) {
        assert_text("log", "123");
        assert_content("direct", expected, count);
        assert_errno(open("log", O_WRONLY | O_CREAT | O_EXCL, 0666), EEXIST);
    }
    free(found);
    free(expected);
}

BEHAVIOUR(copy_file_range_copies_at_any_offsets)
{
    const size_t count = 2 * MIB + 77;
    uint8_t *source = random_bytes(count, 1);
    uint8_t *expected = must_zalloc(count + 4000);
    memcpy(expected + 5000, source + 1000, count - 1000);
    put_file("source", source, count);
    const int from = open_file("source", O_RDONLY);
    const int to = open_file("copy", O_WRONLY | O_CREAT);
    off_t from_offset = 1000;
    off_t to_offset = 5000;
    for (ssize_t copied = 1; copied > 0;) {
        copied = copy_file_range(from, &from_offset, to, &to_offset, count, 0);
        assert_ok(copied);
    }
    assert_ok(close(from) | close(to));
    put_text("source", "changed afterwards");

    while (next_view()) {
        assert_content("copy", expected, count + 4000);
    }
    free(expected);
    free(source);
}

BEHAVIOUR(locks_exclude_others_until_they_are_released)
{
    struct flock range = {.l_type = F_WRLCK, .l_start = 10, .l_len = 10};
    struct flock other_range = {.l_type = F_WRLCK, .l_start = 20, .l_len = 10};
    const int holder = open_file("file", O_RDWR | O_CREAT);
    const int rival = open_file("file", O_RDWR);
    assert_ok(flock(holder, LOCK_EX));
    assert_ok(fcntl(holder, F_SETLK, &range));
    assert_ok(fcntl(holder, F_OFD_SETLK, &other_range));
    settle();
    assert_errno(flock(rival, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    assert_errno(fcntl(rival, F_OFD_SETLK, &range), EAGAIN);
    assert_errno(fcntl(rival, F_SETLK, &other_range), EAGAIN);
    close(holder);
    assert_ok(flock(rival, LOCK_EX | LOCK_NB));
    assert_ok(fcntl(rival, F_OFD_SETLK, &range));
    assert_ok(fcntl(rival, F_SETLK, &other_range));
    close(rival);
}

BEHAVIOUR(a_program_runs_from_the_volume)
{
    ck_assert_int_eq(process_run(ARGV("cp", "/bin/sh", "sh"), NULL, 0), 0);
    while (next_view()) {
        ck_assert_int_eq(process_run(ARGV("./sh", "-c", "exit 42"), NULL, 0), 42);
    }
}
