#include "fs/store/node.h"

#include <string.h>

#include "util/crc.h"

static uint64_t first_offset(uint32_t count)
{
    return round_up(offsetof(struct disk_node, offsets) + count * sizeof(uint16_t), 8);
}

static bool fits_level(const struct item *item, uint64_t room, uint32_t level)
{
    if (level == 0)
        return item_is_valid(item, room) && !item_is_deleted(item);
    return item_is_intact(item, room) && item->flags == 0 && item->value_bytes == sizeof(struct node_pointer);
}

bool node_is_valid(const struct disk_node *node, uint64_t volume_id, struct node_pointer pointer)
{
    if (node->magic != NODE_MAGIC || node->volume_id != volume_id || node->self.block != pointer.block ||
        node->self.generation != pointer.generation || node->level > NODE_MAX_LEVEL || node->count == 0 ||
        !seal_holds(node, BLOCK_BYTES))
        return false;
    uint64_t offset = first_offset(node->count);
    for (uint32_t i = 0; i < node->count; i++) {
        if (offset >= BLOCK_BYTES || node->offsets[i] != offset)
            return false;
        const struct item *item = node_item(node, i);
        if (!fits_level(item, BLOCK_BYTES - offset, node->level) ||
            (i > 0 && !key_less(node_item(node, i - 1)->key, item->key)))
            return false;
        offset += item_bytes(item);
    }
    return true;
}

static void verify_boundary(const struct disk_node *node, uint32_t rank)
{
    uint64_t expected = first_offset(node->count);
    if (rank > 0)
        expected = node->offsets[rank - 1] + item_bytes(item_verified(node_item(node, rank - 1)));
    if (rank < node->count) {
        item_verified(node_item(node, rank));
        if (node->offsets[rank] != expected)
            panic("memory is corrupt: a cached node has lost its order");
    }
}

uint32_t node_rank(const struct disk_node *node, struct key key)
{
    uint32_t rank = 0;
    for (uint32_t length = node->count; length > 0;) {
        const uint32_t half = length / 2;
        const bool above = key_less(key, node_item(node, rank + half)->key);
        rank += above ? 0 : half + 1;
        length = above ? half : length - half - 1;
    }
    verify_boundary(node, rank);
    return rank;
}

void node_make(struct disk_node *node, uint64_t volume_id, struct node_pointer self, uint32_t level,
               const void *items, uint32_t count)
{
    memset(node, 0, BLOCK_BYTES);
    node->magic = NODE_MAGIC;
    node->volume_id = volume_id;
    node->self = self;
    node->level = (uint16_t)level;
    node->count = (uint16_t)count;
    const uint64_t start = first_offset(count);
    uint64_t bytes = 0;
    for (uint32_t i = 0; i < count; i++) {
        node->offsets[i] = (uint16_t)(start + bytes);
        bytes += item_bytes(item_verified((const void *)((const uint8_t *)items + bytes)));
    }
    assert(start + bytes <= BLOCK_BYTES);
    memcpy((uint8_t *)node + start, items, bytes);
    seal_set(node, BLOCK_BYTES);
}
