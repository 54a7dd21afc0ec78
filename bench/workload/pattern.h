/*
 * Bytes that can be checked. Every block of them depends on an identity and on its offset, so stale,
 * misplaced and foreign data all show. Making and checking them costs about as much as memcpy().
 */
#pragma once

#include "test/support/rng.h"

/* Call once, before any thread starts. */
void pattern_setup(void);

/* A bijective hash. */
static inline uint64_t scramble(uint64_t value)
{
    return rng_next(&(struct rng){value});
}

/* `offset` is where in the pattern the buffer begins. */
void pattern_fill(void *buffer, size_t bytes, uint64_t identity, uint64_t offset);
bool pattern_matches(const void *buffer, size_t bytes, uint64_t identity, uint64_t offset);

void write_exactly(int fd, const void *buffer, size_t bytes, uint64_t offset);
void read_exactly(int fd, void *buffer, size_t bytes, uint64_t offset);

/* One write, of at most PATTERN_CHUNK_BYTES. */
#define PATTERN_CHUNK_BYTES (128 * KIB)
void pattern_write(int fd, size_t bytes, uint64_t identity, uint64_t offset);

void pattern_create_file(const char *path, uint64_t bytes, uint64_t identity);

enum read_source {
    FROM_ANY_CACHE,
    FROM_FILESYSTEM, /* the kernel's clean pages of the file are dropped first */
};

/* Fails unless the file is exactly those bytes. */
void pattern_check_file(const char *path, uint64_t bytes, uint64_t identity, enum read_source source);
