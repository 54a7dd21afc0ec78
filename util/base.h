/* Units, arithmetic and allocation that every module uses. */
#pragma once

#include <assert.h>
#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* On-disk structures are read and written in place, and the region is mapped whole. */
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "Ananke needs a little-endian machine");
static_assert(sizeof(void *) == 8, "Ananke needs a 64-bit machine");

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define NS_PER_US UINT64_C(1000)
#define NS_PER_MS UINT64_C(1000000)
#define NS_PER_SECOND UINT64_C(1000000000)

/* The unit of device I/O, of allocation and of data checksums. */
#define BLOCK_BYTES UINT64_C(4096)

#define ARRAY_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* a - b, or zero where b is the larger. */
static inline uint64_t minus_or_zero(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit;
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return divide_up(value, unit) * unit;
}

static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
    return value - value % unit;
}

/* CLOCK_MONOTONIC, which stands still while the machine is suspended. */
uint64_t monotonic_ns(void);

/*
 * These end the process when memory runs out. For the daemon that is one more crash to recover from, which is
 * safer than unwinding an operation that is already logged. Release all of them with free().
 */
void *must_alloc(size_t bytes);
void *must_zalloc(size_t bytes);
void *must_realloc(void *memory, size_t bytes);
void *must_alloc_blocks(size_t blocks); /* aligned for direct I/O, not zeroed */

/* Returns `array`, moved if need be, with room for one element more than `count`. */
void *must_grow(void *array, size_t count, size_t *capacity, size_t element_bytes);
