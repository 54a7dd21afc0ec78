/* Walking the tree to list its good leaves, and saving what can be saved of a bad one. */
#include <stdlib.h>
#include <string.h>

#include "fs/fsck/checker.h"

#define ANY_LEVEL UINT32_MAX

/* What a node's parent says about it. */
struct expectation {
    struct node_pointer pointer;
    struct range keys;
    uint32_t level;
    uint64_t parent_generation;
};

static bool meets(const struct checker *checker, const struct disk_node *node,
                  const struct expectation *expected)
{
    if (!node_is_valid(node, checker->view.volume_id, expected->pointer) ||
        node->self.generation > expected->parent_generation)
        return false;
    const struct leaf keys = leaf_describe(node);
    return expected->level == ANY_LEVEL ||
           (node->level == expected->level && key_equal(keys.first, expected->keys.first) &&
            !key_less(expected->keys.last, keys.last));
}

/* Notes that the items from `first` to `last` are gone. Returns whether any could belong to a file. */
static bool note_hazard(struct checker *checker, struct key first, struct key last)
{
    if (key_less(last, first))
        return false;
    LIST_ADD(&checker->hazards, (struct hazard){{first, last}, true});
    return !key_less(last, item_key(ROOT_INO, ITEM_INODE, 0));
}

/* Each item has a checksum of its own. They lie end to end, so bytes between two good ones are lost ones. */
static void salvage_leaf(struct checker *checker, const struct disk_node *node,
                         const struct expectation *expected)
{
    const bool is_another =
        node_is_valid(node, checker->view.volume_id, node->self) &&
        (memcmp(&node->self, &expected->pointer, sizeof(node->self)) != 0 || node->level != 0);
    const size_t old_hazards = checker->hazards.count;
    struct range rest = expected->keys;
    uint64_t last_end = 0;
    uint32_t count = 0;
    bool harms = false;
    for (uint64_t at = 0; at < BLOCK_BYTES && !is_another;) {
        const struct item *item = (const void *)((const uint8_t *)node + at);
        if (!item_is_valid(item, BLOCK_BYTES - at) || item_is_deleted(item) ||
            !ranges_meet(rest, (struct range){item->key, item->key})) {
            at += sizeof(uint64_t);
            continue;
        }
        if (at != last_end && key_less(rest.first, item->key))
            harms |= note_hazard(checker, rest.first, key_previous(item->key));
        if (!omap_get(&checker->view.edits.items, item->key)) /* the journal is newer */
            table_put(&checker->view.edits, item);
        rest.first = key_next(item->key);
        last_end = at += item_bytes(item);
        count++;
    }

    const uint64_t block = expected->pointer.block;
    if (count > 0 && count == node->count) {
        checker->hazards.count = old_hazards;
        report(checker, MENDABLE,
               "the tree leaf in block %" PRIu64 " is damaged, but none of its items; copy them", block);
        return;
    }
    const bool ends_early = node->count != count + 1 || checker->hazards.count == old_hazards;
    if (ends_early)
        harms |= note_hazard(checker, rest.first, rest.last);
    report(checker, harms ? DESTROYING : MENDABLE,
           "the tree leaf in block %" PRIu64 " is damaged; keep the %" PRIu32 " items that are intact", block,
           count);
}

static void give_up_node(struct checker *checker, const struct disk_node *node,
                         const struct expectation *expected)
{
    const uint64_t block = expected->pointer.block;
    checker->tree_damaged = true;
    if (block < checker->pinned.limit)
        blockset_add(&checker->pinned, block);
    if (expected->level == 0 || (expected->level == ANY_LEVEL && checker->state.tree_blocks == 1)) {
        salvage_leaf(checker, node, expected);
        return;
    }
    report(checker, DESTROYING,
           "the inner tree node in block %" PRIu64 " is damaged; search the volume for its leaves", block);
    LIST_ADD(&checker->lost_branches,
             (struct lost_branch){expected->keys,
                                  min_u64(expected->pointer.generation, expected->parent_generation)});
    LIST_ADD(&checker->hazards, (struct hazard){expected->keys, false});
}

static void walk_nodes(struct checker *checker, const struct expectation *expected, size_t count);

static void walk_children(struct checker *checker, const struct disk_node *node, struct key last)
{
    struct expectation *children = must_alloc(node->count * sizeof(*children));
    for (uint32_t i = 0; i < node->count; i++)
        children[i] = (struct expectation){node_child(node, i), range_of_child(node, i, last),
                                           node->level - 1U, node->self.generation};
    walk_nodes(checker, children, node->count);
    free(children);
}

static void walk_node(struct checker *checker, const struct disk_node *node,
                      const struct expectation *expected)
{
    /* No node can be met twice, since its keys fit only one place in the tree. */
    if (!meets(checker, node, expected)) {
        give_up_node(checker, node, expected);
        return;
    }
    blockset_add(&checker->used, node->self.block);
    checker->newest_generation = max_u64(checker->newest_generation, node->self.generation);
    if (node->level > 0) {
        LIST_ADD(&checker->inner_nodes, node->self.block);
        walk_children(checker, node, expected->keys.last);
    } else {
        const struct leaf leaf = leaf_describe(node);
        view_add_leaf(&checker->view, &leaf);
    }
}

/* Reads siblings all at once. */
static void walk_nodes(struct checker *checker, const struct expectation *expected, size_t count)
{
    uint8_t *blocks = must_alloc_blocks(count);
    struct dev_io *ios = must_alloc(count * sizeof(*ios));
    for (size_t i = 0; i < count; i++)
        ios[i] = (struct dev_io){DEV_READ, 1, expected[i].pointer.block, blocks + i * BLOCK_BYTES, 0};
    (void)dev_transfer(checker->dev, ios, count);
    for (size_t i = 0; i < count; i++) {
        if (!block_is_general(checker, ios[i].block))
            memset(ios[i].buffer, 0, BLOCK_BYTES);
        else if (ios[i].result != 0)
            (void)read_what_remains(checker->dev, ios[i].block, 1, ios[i].buffer);
        walk_node(checker, ios[i].buffer, &expected[i]);
    }
    report_progress(checker, PASS_TREE, checker->view.leaves.count, checker->state.tree_blocks);
    free(ios);
    free(blocks);
}

void walk_tree(struct checker *checker)
{
    const struct expectation root = {checker->state.root, {{0, 0}, KEY_MAX}, ANY_LEVEL, COUNTER_LIMIT};
    if (root.pointer.block != 0)
        walk_nodes(checker, &root, 1);
}
