/*
 * An ordered map in memory, from 128-bit keys to pointers: sorted pages under one sorted index, which suits
 * up to some hundred thousand entries. A zeroed struct is an empty map. It does no locking.
 *
 * Every slot carries a check word, and a search verifies the slots on both sides of where it ends. Whatever
 * else is corrupt, its answer is therefore right (an absence included), or the process is ended.
 */
#pragma once

#include "util/base.h"

struct key {
    uint64_t high;
    uint64_t low;
};

#define KEY_MAX ((struct key){UINT64_MAX, UINT64_MAX})

static inline bool key_less(struct key a, struct key b)
{
    return ((unsigned __int128)a.high << 64 | a.low) < ((unsigned __int128)b.high << 64 | b.low);
}

static inline bool key_equal(struct key a, struct key b)
{
    return a.high == b.high && a.low == b.low;
}

/* The key after `key`, which must not be KEY_MAX. */
static inline struct key key_next(struct key key)
{
    return (struct key){key.high + (key.low == UINT64_MAX), key.low + 1};
}

struct omap_page;

struct omap {
    struct omap_page *index;
    size_t count;
};

/* A position in a map. Any change to the map invalidates it. */
struct omap_cursor {
    const struct omap *map;
    uint32_t page;
    uint32_t slot;
    struct key key; /* of the value last returned */
};

/* Values are never NULL: NULL means that there is none. Put and remove return the value that was there. */
void *omap_get(const struct omap *map, struct key key);
void *omap_put(struct omap *map, struct key key, void *value);
void *omap_remove(struct omap *map, struct key key);

/* The first value whose key is `from` or above; then each following one. */
void *omap_seek(const struct omap *map, struct key from, struct omap_cursor *cursor);
void *omap_next(struct omap_cursor *cursor);

static inline void *omap_first(const struct omap *map, struct omap_cursor *cursor)
{
    return omap_seek(map, (struct key){0, 0}, cursor);
}

/* Empties the map, passing each value to `release` unless that is NULL. */
void omap_clear(struct omap *map, void (*release)(void *value));
