/*
 * Writing the tree. The old tree and the edits are walked together in key order, and what they yield is fed
 * to one builder for each level. A subtree without edits is fed to its parent's level whole, as a pointer.
 */
#include <stdlib.h>
#include <string.h>

#include "fs/store/tree.h"
#include "util/fault.h"

#define LEVELS (NODE_MAX_LEVEL + 1)
#define UNDERFULL_BYTES (NODE_ROOM_BYTES / 3)

enum {
    BATCH_NODES = 256,
};

/* It holds back up to two nodes' worth, so that the last two of a series can be cut evenly. */
struct builder {
    uint64_t items[(2 * NODE_ROOM_BYTES + ITEM_MAX_BYTES) / sizeof(uint64_t) + 1];
    uint64_t bytes;
    uint32_t count;
};

struct merge {
    struct tree *tree;
    const struct tree_space *space;
    uint64_t generation;
    struct omap_cursor cursor;
    const struct item *edit; /* the next one, or NULL */
    struct builder builders[LEVELS];
    uint8_t *old_nodes; /* one for each level */
    uint8_t *batch;     /* new nodes, not yet written */
    struct dev_io ios[BATCH_NODES];
    uint32_t batched_nodes;
    uint32_t batched_ios;
};

static int add(struct merge *merge, uint32_t level, const struct item *item);

static uint64_t load_of(const struct builder *builder)
{
    return builder->bytes + builder->count * sizeof(uint16_t);
}

static int write_batch(struct merge *merge)
{
    const int result = dev_transfer(merge->tree->dev, merge->ios, merge->batched_ios);
    merge->batched_nodes = merge->batched_ios = 0;
    FAULT_POINT("checkpoint.nodes_written");
    return result;
}

/* Queues the node that was just made at the end of the batch. */
static int queue_node(struct merge *merge, struct disk_node *node)
{
    guard_lock(merge->tree->guard);
    cache_put(merge->tree->cache, node);
    guard_unlock(merge->tree->guard);
    struct dev_io *last = merge->batched_ios > 0 ? &merge->ios[merge->batched_ios - 1] : NULL;
    if (last && last->block + last->blocks == node->self.block)
        last->blocks++;
    else
        merge->ios[merge->batched_ios++] = (struct dev_io){DEV_WRITE, 1, node->self.block, node, 0};
    return ++merge->batched_nodes == BATCH_NODES ? write_batch(merge) : 0;
}

/* Makes a node from the front of a builder: as many items as reach `goal` bytes, and fit. */
static int emit(struct merge *merge, uint32_t level, uint64_t goal)
{
    struct builder *builder = &merge->builders[level];
    const uint8_t *items = (const uint8_t *)builder->items;
    uint64_t bytes = 0;
    uint32_t count = 0;
    for (; count < builder->count && bytes + count * sizeof(uint16_t) < goal; count++) {
        const uint64_t next = item_bytes((const void *)(items + bytes));
        if (bytes + next + (count + 1) * sizeof(uint16_t) > NODE_ROOM_BYTES)
            break;
        bytes += next;
    }

    struct node_pointer pointer = {.generation = merge->generation};
    int result = merge->space->allocate(merge->space->context, &pointer.block);
    if (result != 0)
        return result;
    struct disk_node *node = (void *)(merge->batch + merge->batched_nodes * BLOCK_BYTES);
    node_make(node, merge->tree->volume_id, pointer, level, items, count);
    builder->bytes -= bytes;
    builder->count -= count;
    memmove(builder->items, items + bytes, builder->bytes);

    uint64_t link[(sizeof(struct item) + sizeof(pointer)) / sizeof(uint64_t)];
    item_make((struct item *)link, node_item(node, 0)->key, &pointer, sizeof(pointer));
    result = queue_node(merge, node);
    return result != 0 ? result : add(merge, level + 1, (const struct item *)link);
}

static int add(struct merge *merge, uint32_t level, const struct item *item)
{
    if (level == LEVELS)
        return -EFBIG;
    struct builder *builder = &merge->builders[level];
    memcpy((uint8_t *)builder->items + builder->bytes, item, item_bytes(item));
    builder->bytes += item_bytes(item);
    builder->count++;
    return load_of(builder) > 2 * NODE_ROOM_BYTES ? emit(merge, level, NODE_ROOM_BYTES) : 0;
}

static int drain(struct merge *merge, uint32_t level)
{
    const struct builder *builder = &merge->builders[level];
    int result = 0;
    while (result == 0 && builder->count > 0)
        result =
            emit(merge, level, load_of(builder) > NODE_ROOM_BYTES ? load_of(builder) / 2 : NODE_ROOM_BYTES);
    return result;
}

/* Whether draining the levels below `level` now would make an underfull node. */
static bool needs_company(const struct merge *merge, uint32_t level)
{
    bool fed = false;
    for (uint32_t below = 0; below < level; below++) {
        fed = fed || merge->builders[below].count > 0;
        if (fed && load_of(&merge->builders[below]) < UNDERFULL_BYTES)
            return true;
    }
    return false;
}

static bool has_edit_before(const struct merge *merge, struct key end)
{
    return merge->edit && key_less(merge->cursor.key, end);
}

static int add_edits_before(struct merge *merge, struct key end)
{
    int result = 0;
    for (; result == 0 && has_edit_before(merge, end); merge->edit = omap_next(&merge->cursor))
        if (!item_is_deleted(item_verified(merge->edit)))
            result = add(merge, 0, merge->edit);
    return result;
}

static int merge_leaf(struct merge *merge, const struct disk_node *leaf, struct key end)
{
    for (uint32_t i = 0; i < leaf->count; i++) {
        const struct item *item = node_item(leaf, i);
        int result = add_edits_before(merge, item->key);
        if (result == 0 && !(merge->edit && key_equal(merge->cursor.key, item->key)))
            result = add(merge, 0, item);
        if (result != 0)
            return result;
    }
    return add_edits_before(merge, end);
}

static int keep_subtree(struct merge *merge, uint32_t level, const struct item *link)
{
    int result = 0;
    for (uint32_t below = 0; result == 0 && below < level; below++)
        result = drain(merge, below);
    return result != 0 ? result : add(merge, level, link);
}

/* Rewrites the subtree at `pointer`, with the edits below `end`. `parent_level` is LEVELS for the root. */
static int merge_node(struct merge *merge, struct node_pointer pointer, uint32_t parent_level, struct key end)
{
    struct disk_node *node = (void *)(merge->old_nodes + parent_level * BLOCK_BYTES);
    int result = tree_take_node(merge->tree, pointer, node);
    if (result != 0)
        return result;
    if (parent_level != LEVELS && node->level + 1U != parent_level)
        return -EIO;
    merge->space->release(merge->space->context, pointer.block);
    if (node->level == 0)
        return merge_leaf(merge, node, end);

    for (uint32_t i = 0; result == 0 && i < node->count; i++) {
        const struct key child_end = i + 1U < node->count ? node_item(node, i + 1)->key : end;
        if (has_edit_before(merge, child_end) || needs_company(merge, node->level))
            result = merge_node(merge, node_child(node, i), node->level, child_end);
        else
            result = keep_subtree(merge, node->level, node_item(node, i));
    }
    return result;
}

/* Drains upwards until one pointer is all that is left. */
static int finish(struct merge *merge, struct node_pointer *root)
{
    *root = (struct node_pointer){0};
    for (uint32_t level = 0; level < LEVELS; level++) {
        const struct builder *builder = &merge->builders[level];
        uint32_t left = 0;
        for (uint32_t above = level; above < LEVELS; above++)
            left += merge->builders[above].count;
        if (level > 0 && left == 1 && builder->count == 1) {
            memcpy(root, ((const struct item *)builder->items)->value, sizeof(*root));
            break;
        }
        const int result = drain(merge, level);
        if (result != 0)
            return result;
    }
    return write_batch(merge);
}

int tree_merge(struct tree *tree, const struct table *edits, uint64_t generation,
               const struct tree_space *space, struct node_pointer *root)
{
    struct merge *merge = must_zalloc(sizeof(*merge));
    merge->tree = tree;
    merge->space = space;
    merge->generation = generation;
    merge->edit = omap_first(&edits->items, &merge->cursor);
    merge->old_nodes = must_alloc_blocks(LEVELS + 1);
    merge->batch = must_alloc_blocks(BATCH_NODES);

    int result = tree->root.block != 0 ? merge_node(merge, tree->root, LEVELS, KEY_MAX)
                                       : add_edits_before(merge, KEY_MAX);
    if (result == 0)
        result = finish(merge, root);

    free(merge->batch);
    free(merge->old_nodes);
    free(merge);
    return result;
}
