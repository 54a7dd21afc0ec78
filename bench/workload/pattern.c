#include "bench/workload/pattern.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "bench/workload/job.h"

/* A block of pattern is a 64-bit stamp, then a stretch of this noise that the stamp chooses. */
#define NOISE_STARTS (64 * KIB)
static uint8_t noise[NOISE_STARTS + BLOCK_BYTES];

void pattern_setup(void)
{
    for (size_t i = 0; i < sizeof(noise); i++)
        noise[i] = (uint8_t)scramble(i);
}

/* Points at the pattern's bytes from `offset` on, and returns how many of them lie together there. */
static size_t pattern_piece(uint64_t identity, uint64_t offset, uint64_t *stamp, const uint8_t **piece)
{
    const size_t within = offset % BLOCK_BYTES;
    *stamp = scramble(scramble(identity) + offset / BLOCK_BYTES);
    if (within < sizeof(*stamp)) {
        *piece = (const uint8_t *)stamp + within;
        return sizeof(*stamp) - within;
    }
    *piece = noise + *stamp % NOISE_STARTS + within;
    return BLOCK_BYTES - within;
}

void pattern_fill(void *buffer, size_t bytes, uint64_t identity, uint64_t offset)
{
    uint64_t stamp;
    const uint8_t *piece;
    for (size_t done = 0, length; done < bytes; done += length) {
        length = min_u64(bytes - done, pattern_piece(identity, offset + done, &stamp, &piece));
        memcpy((uint8_t *)buffer + done, piece, length);
    }
}

bool pattern_matches(const void *buffer, size_t bytes, uint64_t identity, uint64_t offset)
{
    uint64_t stamp;
    const uint8_t *piece;
    for (size_t done = 0, length; done < bytes; done += length) {
        length = min_u64(bytes - done, pattern_piece(identity, offset + done, &stamp, &piece));
        if (memcmp((const uint8_t *)buffer + done, piece, length) != 0)
            return false;
    }
    return true;
}

void write_exactly(int fd, const void *buffer, size_t bytes, uint64_t offset)
{
    if ((size_t)MUST(pwrite(fd, buffer, bytes, (off_t)offset)) != bytes)
        fail("short write at byte %" PRIu64, offset);
}

void read_exactly(int fd, void *buffer, size_t bytes, uint64_t offset)
{
    if ((size_t)MUST(pread(fd, buffer, bytes, (off_t)offset)) != bytes)
        fail("short read at byte %" PRIu64, offset);
}

void pattern_write(int fd, size_t bytes, uint64_t identity, uint64_t offset)
{
    uint8_t buffer[PATTERN_CHUNK_BYTES];
    assert(bytes <= sizeof(buffer));
    pattern_fill(buffer, bytes, identity, offset);
    write_exactly(fd, buffer, bytes, offset);
}

void pattern_create_file(const char *path, uint64_t bytes, uint64_t identity)
{
    const int fd = MUST(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644));
    for (uint64_t offset = 0; offset < bytes; offset += PATTERN_CHUNK_BYTES)
        pattern_write(fd, min_u64(bytes - offset, PATTERN_CHUNK_BYTES), identity, offset);
    MUST(close(fd));
}

void pattern_check_file(const char *path, uint64_t bytes, uint64_t identity, enum read_source source)
{
    uint8_t buffer[PATTERN_CHUNK_BYTES];
    const int fd = MUST(open(path, O_RDONLY));
    if (source == FROM_FILESYSTEM)
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    uint64_t offset = 0;
    for (size_t got; (got = (size_t)MUST(read(fd, buffer, sizeof(buffer)))) > 0; offset += got)
        if (!pattern_matches(buffer, got, identity, offset))
            fail("%s: wrong bytes at or after byte %" PRIu64, path, offset);
    if (offset != bytes)
        fail("%s: %" PRIu64 " bytes long, not %" PRIu64, path, offset, bytes);
    MUST(close(fd));
}
