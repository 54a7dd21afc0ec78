#include "util/base.h"

#include <stdlib.h>
#include <time.h>

#include "util/log.h"

uint64_t monotonic_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static void *must_have(void *memory, size_t bytes)
{
    if (!memory)
        panic("out of memory (%zu bytes wanted)", bytes);
    return memory;
}

void *must_alloc(size_t bytes)
{
    return must_have(malloc(bytes ? bytes : 1), bytes);
}

void *must_zalloc(size_t bytes)
{
    return must_have(calloc(1, bytes ? bytes : 1), bytes);
}

void *must_realloc(void *memory, size_t bytes)
{
    return must_have(realloc(memory, bytes ? bytes : 1), bytes);
}

void *must_alloc_blocks(size_t blocks)
{
    const size_t bytes = (blocks ? blocks : 1) * BLOCK_BYTES;
    return must_have(aligned_alloc(BLOCK_BYTES, bytes), bytes);
}

void *must_grow(void *array, size_t count, size_t *capacity, size_t element_bytes)
{
    if (count < *capacity)
        return array;
    *capacity = max_u64(4, 2 * count);
    return must_realloc(array, *capacity * element_bytes);
}
