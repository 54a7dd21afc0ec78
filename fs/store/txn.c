/* Transactions: one journal record each. */
#include <stdlib.h>

#include "fs/store/store.h"

void store_seal(struct store *store)
{
    table_absorb(&store->sealed, &store->open);
}

/* Its blocks are free again, and the same bytes written there would make it count after all. */
static int erase_rejected_record(struct store *store)
{
    if (!store->head_rejected)
        return 0;
    guard_step_out(&store->guard);
    const int result = journal_erase_head(&store->journal);
    guard_lock(&store->guard);
    store->head_rejected = result != 0;
    return result;
}

int txn_begin(struct store *store, struct txn *txn)
{
    *txn = (struct txn){.store = store, .state = *store_state(store)};
    /* Until the device has the superblock, it may still rely on the old tree and the old journal. */
    const int result = store_write_super(store);
    return result != 0 ? result : erase_rejected_record(store);
}

void txn_end(struct txn *txn)
{
    table_clear(&txn->edits);
    free(txn->released);
    *txn = (struct txn){0};
}

int txn_seek(struct txn *txn, struct key from, struct key last, const struct item **found)
{
    return store_seek_through(txn->store, &txn->edits, from, last, found);
}

int txn_prepare(struct txn *txn, const struct disk_check *checks, size_t check_count)
{
    struct store *store = txn->store;
    int result = txn_settle_space(txn);
    if (result != 0)
        return result;
    txn->state.check_count = check_count;
    store_state(store);
    guard_step_out(&store->guard);
    record_build(&store->record, &txn->state, checks, &store->sealed, &txn->edits);
    result = journal_seal(&store->journal, &store->record);
    guard_lock(&store->guard);
    return result;
}

int txn_write(struct txn *txn, const struct dev_io *companions, size_t companion_count)
{
    struct store *store = txn->store;
    store_state(store);
    txn->journal = store->journal;
    guard_step_out(&store->guard);
    const int result = journal_commit(&txn->journal, &store->record, companions, companion_count);
    guard_lock(&store->guard);
    return result;
}

void txn_install(struct txn *txn)
{
    struct store *store = txn->store;
    table_absorb(&store->journaled, &store->sealed);
    table_absorb(&store->journaled, &txn->edits);
    store_set_state(store, &txn->state, &txn->journal);
}

void txn_discard(struct txn *txn)
{
    struct store *store = txn->store;
    if (!store->discard || txn->released_count == 0)
        return;
    guard_step_out(&store->guard);
    /* It is only a hint, so a refusal just ends the hinting for this transaction. */
    for (size_t i = 0; i < txn->released_count; i++)
        if (dev_discard(store->dev, txn->released[i].block, txn->released[i].blocks) != 0)
            break;
    guard_lock(&store->guard);
}
