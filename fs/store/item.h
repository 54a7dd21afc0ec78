/* Making and checking items, and tables: ordered sets of items in memory. */
#pragma once

#include "fs/store/format.h"

#define ITEM_MAX_BYTES (sizeof(struct item) + ITEM_MAX_VALUE_BYTES)

static inline uint64_t item_size(uint64_t value_bytes)
{
    return sizeof(struct item) + round_up(value_bytes, 8);
}

static inline uint64_t item_bytes(const struct item *item)
{
    return item_size(item->value_bytes);
}

static inline bool item_is_deleted(const struct item *item)
{
    return item->flags & ITEM_DELETED;
}

/* Each writes a sealed item at `item`, which has room for it, and returns its size. */
uint64_t item_make(struct item *item, struct key key, const void *value, uint64_t value_bytes);
uint64_t item_make_deletion(struct item *item, struct key key);

/* Whether the `room` bytes at `item`, which may be anything, start with an item whose seal holds. */
bool item_is_intact(const struct item *item, uint64_t room);

/* The same, and its value has the shape that its type calls for, so that a reader need check nothing more. */
bool item_is_valid(const struct item *item, uint64_t room);

/* Whether `items` is exactly a series of valid items. */
bool items_are_valid(const void *items, uint64_t bytes);

/* For an item in memory that was valid: ends the process if it no longer is. Returns it. */
const struct item *item_verified(const struct item *item);

/* The key offset of a name's ITEM_NAME. */
uint64_t name_hash(uint64_t volume_id, const char *name, size_t bytes);

/* A table owns its items, deletions among them. A zeroed one is empty. */
struct table {
    struct omap items;
    uint64_t bytes;
};

/* These replace any item with the same key. */
void table_put(struct table *table, const struct item *item);
void table_put_all(struct table *table, const void *items, uint64_t bytes);
void table_set(struct table *table, struct key key, const void *value, uint64_t value_bytes);
void table_delete(struct table *table, struct key key);

/* Moves every item of `newer` into `table`. */
void table_absorb(struct table *table, struct table *newer);
void table_clear(struct table *table);
