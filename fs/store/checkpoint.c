/*
 * A checkpoint writes a new tree in free blocks, and the first record of a new journal, which holds the
 * change in free space that the new tree makes. Nothing leads to either until the superblock is switched.
 */
#include "fs/store/store.h"
#include "util/fault.h"

#define NODE_EXTENT_BLOCKS UINT64_C(256)

struct checkpoint {
    struct txn txn;
    struct extent spare; /* allocated, and not yet given to a node */
    uint64_t expected_nodes;
};

static int allocate_node(void *context, uint64_t *block)
{
    struct checkpoint *checkpoint = context;
    if (checkpoint->spare.blocks == 0) {
        struct guard *guard = &checkpoint->txn.store->guard;
        guard_lock(guard);
        const int result = txn_allocate(&checkpoint->txn, checkpoint->expected_nodes, &checkpoint->spare);
        guard_unlock(guard);
        if (result != 0)
            return result;
    }
    *block = checkpoint->spare.block++;
    checkpoint->spare.blocks--;
    checkpoint->txn.state.tree_blocks++;
    return 0;
}

static void release_node(void *context, uint64_t block)
{
    struct checkpoint *checkpoint = context;
    txn_release(&checkpoint->txn, block, 1);
    checkpoint->txn.state.tree_blocks -= checkpoint->txn.state.tree_blocks > 0;
}

static int write_tree(struct checkpoint *checkpoint)
{
    struct txn *txn = &checkpoint->txn;
    struct store *store = txn->store;
    const struct tree_space space = {allocate_node, release_node, checkpoint};
    checkpoint->expected_nodes = min_u64(store->journaled.items.count / 8 + 4, NODE_EXTENT_BLOCKS);
    guard_step_out(&store->guard);
    const int result =
        tree_merge(&store->tree, &store->journaled, store->journal.head.number, &space, &txn->state.root);
    guard_lock(&store->guard);
    txn_release(txn, checkpoint->spare.block, checkpoint->spare.blocks);
    return result;
}

/* Adds the new blocks. If the volume has outgrown its journal, a larger one goes at their start. */
static void grow(struct txn *txn, uint64_t total_blocks)
{
    struct journal *journal = &txn->journal;
    const uint64_t wanted = journal_blocks_for(total_blocks);
    uint64_t first = txn->state.total_blocks;
    if (wanted >= 2 * journal->blocks && total_blocks - first >= 2 * wanted) {
        txn_release(txn, journal->first_block, journal->blocks);
        journal->first_block = first;
        journal->blocks = wanted;
        journal->head.offset = 0;
        journal->tail = journal->head;
        first += wanted;
    }
    txn_release(txn, first, total_blocks - first);
    txn->state.total_blocks = total_blocks;
}

static int write_record(struct txn *txn)
{
    struct store *store = txn->store;
    store_state(store);
    guard_step_out(&store->guard);
    record_build(&store->record, &txn->state, NULL, &(struct table){0}, &txn->edits);
    int result = 0;
    if (txn->journal.first_block == store->journal.first_block)
        result = journal_restart(&store->journal, &store->record, &txn->journal);
    if (result == 0)
        result = journal_seal(&txn->journal, &store->record);
    if (result == 0)
        result = journal_commit(&txn->journal, &store->record, NULL, 0);
    guard_lock(&store->guard);
    return result;
}

static int switch_over(struct txn *txn)
{
    struct store *store = txn->store;
    struct table merged = store->journaled;
    store->journaled = txn->edits;
    txn->edits = (struct table){0};
    store->growth_unsure = txn->state.total_blocks > store_state(store)->total_blocks;
    store_set_state(store, &txn->state, &txn->journal);
    store_update_super(store, 0);
    FAULT_POINT("checkpoint.switching");
    const int result = store_write_super(store);
    guard_step_out(&store->guard);
    table_clear(&merged);
    guard_lock(&store->guard);
    if (result == 0)
        txn_discard(txn);
    return result;
}

int store_checkpoint(struct store *store, uint64_t total_blocks)
{
    struct checkpoint checkpoint = {0};
    struct txn *txn = &checkpoint.txn;
    FAULT_POINT("checkpoint.beginning");
    int result = txn_begin(store, txn);
    txn->journal = store->journal;
    if (result == 0)
        result = write_tree(&checkpoint);
    if (result == 0 && total_blocks > txn->state.total_blocks)
        grow(txn, total_blocks);
    if (result == 0)
        result = txn_settle_space(txn);
    if (result == 0)
        result = write_record(txn);
    if (result == 0)
        result = switch_over(txn);
    txn_end(txn);
    return result;
}
