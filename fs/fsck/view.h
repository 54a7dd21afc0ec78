/*
 * The volume's items as the checker sees them: the leaves that are known to be good, overlaid with a table
 * that holds the journal's items, salvaged items and corrections. It uses no inner node, so it works around
 * any that is lost. Items are handed out as copies, so the view may be edited in the middle of a scan.
 */
#pragma once

#include "fs/store/node.h"

enum {
    VIEW_SLOTS = 1024,
};

struct leaf {
    struct key first;
    struct key last;
    struct node_pointer pointer;
    uint64_t rank; /* in the order of adding, which is mostly key order */
};

struct view {
    struct dev *dev;
    uint64_t volume_id;
    struct omap leaves; /* by last key */
    struct table edits;
    struct {
        const struct leaf *leaf;
        struct disk_node *node;
    } slots[VIEW_SLOTS];
    uint64_t next_rank; /* a miss here is part of a scan */
    int failure;        /* a leaf that was good has gone bad: no answer since then can be trusted */
};

union item_copy {
    struct item item;
    uint8_t bytes[ITEM_MAX_BYTES];
};

/* Keys from `first` to `last`, both included. */
struct range {
    struct key first;
    struct key last;
};

static inline struct range range_of_type(uint64_t id, enum item_type type)
{
    return (struct range){item_key(id, type, 0), item_key(id, type, KEY_MAX_OFFSET)};
}

static inline struct range range_of_id(uint64_t id)
{
    return (struct range){{id, 0}, {id, UINT64_MAX}};
}

static inline bool ranges_meet(struct range a, struct range b)
{
    return !key_less(a.last, b.first) && !key_less(b.last, a.first);
}

/* The key before `key`, which must not be the lowest. */
static inline struct key key_previous(struct key key)
{
    return (struct key){key.high - (key.low == 0), key.low - 1};
}

/* The keys that belong under one child of an inner node, whose own end at `last`. */
static inline struct range range_of_child(const struct disk_node *node, uint32_t child, struct key last)
{
    const bool is_last = child + 1 == node->count;
    return (struct range){node_item(node, child)->key,
                          is_last ? last : key_previous(node_item(node, child + 1)->key)};
}

static inline const void *value_of(const union item_copy *copy)
{
    return copy->item.value;
}

struct leaf leaf_describe(const struct disk_node *node);

/* Returns false, and adds nothing, if its keys overlap those of a leaf that is there already. */
bool view_add_leaf(struct view *view, const struct leaf *leaf);
void view_destroy(struct view *view);

/* Copies the first item of `range`, and narrows the range to what follows it. False if there is none. */
bool view_next(struct view *view, struct range *range, union item_copy *copy);
bool view_get(struct view *view, struct key key, union item_copy *copy);

/* Copies a value that is at least `bytes` long. If there is no such item, it gives zeros and false. */
bool view_read(struct view *view, struct key key, void *value, size_t bytes);

/* Replaces the first `bytes` of a value, keeping any that a later format has added. */
void view_update(struct view *view, struct key key, const void *value, size_t bytes);

/* Returns how many items that was. */
uint64_t view_delete(struct view *view, struct range range);
