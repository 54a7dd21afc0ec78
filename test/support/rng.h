/* A small seeded generator (SplitMix64). It is a plain value, so a copy replays the same numbers. */
#pragma once

#include <string.h>

#include "util/base.h"

struct rng {
    uint64_t state;
};

static inline struct rng rng_from(uint64_t seed)
{
    return (struct rng){seed};
}

static inline uint64_t rng_next(struct rng *rng)
{
    uint64_t value = rng->state += UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

/* From 0 to `limit` - 1; 0 if `limit` is. */
static inline uint64_t rng_below(struct rng *rng, uint64_t limit)
{
    return limit ? rng_next(rng) % limit : 0;
}

/* Both ends included. */
static inline uint64_t rng_between(struct rng *rng, uint64_t low, uint64_t high)
{
    return low + rng_below(rng, high - low + 1);
}

static inline bool rng_percent(struct rng *rng, uint32_t percent)
{
    return rng_below(rng, 100) < percent;
}

static inline void rng_fill(struct rng *rng, void *buffer, size_t bytes)
{
    for (size_t at = 0; at < bytes; at += sizeof(uint64_t)) {
        const uint64_t word = rng_next(rng);
        if (bytes - at >= sizeof(word))
            memcpy((uint8_t *)buffer + at, &word, sizeof(word));
        else
            memcpy((uint8_t *)buffer + at, &word, bytes - at);
    }
}

#define RNG_PICK(rng, array) ((array)[rng_below(rng, ARRAY_COUNT(array))])
