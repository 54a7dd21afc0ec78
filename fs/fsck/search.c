/*
 * Finding the leaves under a lost inner node. Every node names its volume, its own address and its
 * generation, so they can be recognised; the difficulty is that superseded ones look just as good. Candidates
 * are taken newest first, and one is passed over if a newer leaf has any of its keys or its block is listed
 * as free. That listing is known in time: what freed the block is newer than the leaf, or in the journal.
 */
#include <stdlib.h>

#include "fs/fsck/checker.h"

#define READ_BLOCKS (MIB / BLOCK_BYTES)

typedef LIST(struct leaf) leaf_list;

/* The first free extent that ends after `block`, as far as the view knows; else an empty one at the end. */
static struct span next_free(struct checker *checker, uint64_t block)
{
    struct range range = range_of_type(VOLUME_ID, ITEM_FREE);
    range.first = item_key(VOLUME_ID, ITEM_FREE, block + 1);
    union item_copy copy;
    return view_next(&checker->view, &range, &copy) ? free_extent(&copy)
                                                    : (struct span){UINT64_MAX, UINT64_MAX};
}

static bool is_wanted(const struct checker *checker, const struct leaf *leaf)
{
    for (size_t i = 0; i < checker->lost_branches.count; i++) {
        const struct lost_branch *branch = &checker->lost_branches.at[i];
        if (leaf->pointer.generation <= branch->generation && !key_less(leaf->first, branch->keys.first) &&
            !key_less(branch->keys.last, leaf->last))
            return true;
    }
    return false;
}

static void examine(struct checker *checker, const struct disk_node *node, uint64_t block, leaf_list *found)
{
    if (node->level != 0 || node->self.block != block || !block_is_general(checker, block) ||
        !node_is_valid(node, checker->view.volume_id, node->self))
        return;
    const struct leaf leaf = leaf_describe(node);
    if (is_wanted(checker, &leaf))
        LIST_ADD(found, leaf);
}

static void scan_device(struct checker *checker, leaf_list *found)
{
    const uint64_t total = checker->state.total_blocks;
    uint8_t *buffer = must_alloc_blocks(READ_BLOCKS);
    for (uint64_t block = HEADER_BLOCKS; block < total;) {
        const struct span unused = next_free(checker, block);
        if (unused.first <= block) {
            block = unused.end;
            continue;
        }
        const uint64_t blocks = min_u64(READ_BLOCKS, min_u64(unused.first, total) - block);
        (void)read_what_remains(checker->dev, block, blocks, buffer);
        for (uint64_t i = 0; i < blocks; i++)
            examine(checker, (const void *)(buffer + i * BLOCK_BYTES), block + i, found);
        block += blocks;
        report_progress(checker, PASS_SEARCH, block, total);
    }
    free(buffer);
}

static int newest_first(const void *a, const void *b)
{
    const struct leaf *first = a;
    const struct leaf *second = b;
    const int order = compare_u64(second->pointer.generation, first->pointer.generation);
    return order != 0 ? order : key_less(second->first, first->first) - key_less(first->first, second->first);
}

void search_for_leaves(struct checker *checker)
{
    if (checker->lost_branches.count == 0)
        return;
    leaf_list found = {0};
    scan_device(checker, &found);
    LIST_SORT(&found, newest_first);
    uint64_t adopted = 0;
    for (size_t i = 0; i < found.count; i++) {
        const uint64_t block = found.at[i].pointer.block;
        if (next_free(checker, block).first > block && view_add_leaf(&checker->view, &found.at[i])) {
            blockset_add(&checker->used, block);
            checker->newest_generation = max_u64(checker->newest_generation, found.at[i].pointer.generation);
            adopted++;
        }
    }
    free(found.at);
    report(checker, NOTICE, "the search found %" PRIu64 " leaves", adopted);
}
