/* One tree node: checking it, searching it and making it. A node never changes once it is made. */
#pragma once

#include "fs/store/item.h"

/* What a node has for items and their offsets, wherever the padding between the two falls. */
#define NODE_ROOM_BYTES (BLOCK_BYTES - offsetof(struct disk_node, offsets) - 6)

/* Whether a block, which may be anything, is the well-formed node that `pointer` means. */
bool node_is_valid(const struct disk_node *node, uint64_t volume_id, struct node_pointer pointer);

/* The modulo keeps a corrupt offset inside the block until the item's seal can expose it. */
static inline const struct item *node_item(const struct disk_node *node, uint32_t position)
{
    return (const void *)((const uint8_t *)node + node->offsets[position] % BLOCK_BYTES);
}

static inline struct node_pointer node_child(const struct disk_node *node, uint32_t position)
{
    return *(const struct node_pointer *)(const void *)node_item(node, position)->value;
}

/*
 * How many items have a key of at most `key`. It verifies the items on both sides of that boundary, which
 * proves the answer without a checksum over the whole block, and lets the caller use those two.
 */
uint32_t node_rank(const struct disk_node *node, struct key key);

/* Makes a sealed node of `count` items that lie end to end in `items`. */
void node_make(struct disk_node *node, uint64_t volume_id, struct node_pointer self, uint32_t level,
               const void *items, uint32_t count);
