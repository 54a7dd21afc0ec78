/*
 * The store: one ordered set of items, in four layers. A read takes the newest layer that knows the key.
 *
 *   open        put by operations since the last commit began         memory and p-log only
 *   sealed      being committed; does not change                      memory and p-log only
 *   journaled   durable in the journal                                small, and reread by every successor
 *   tree        durable, and as of the last checkpoint
 *
 * Putting an item reads nothing and cannot fail, which is what lets a logged operation always be applied.
 *
 * One thread at a time, the committer, may change the lower three layers. It gathers its own edits (block
 * maps, free space) in a transaction, which others see only once it is durable. Every function here but
 * store_init() and store_destroy() is called with the guard held, and any that returns int may step out.
 */
#pragma once

#include "fs/store/record.h"
#include "fs/store/super.h"
#include "fs/store/tree.h"

struct extent {
    uint64_t block;
    uint64_t blocks;
};

struct store {
    struct guard guard;
    struct dev *dev;
    struct table open;
    struct table sealed;
    struct table journaled;
    struct tree tree;
    struct disk_state state; /* as of the last record */
    struct journal journal;
    uint32_t state_crc; /* over those two */
    struct super super;
    struct journal_record record;
    uint64_t floor; /* the search for free space begins here: none is known to lie lower */
    uint64_t rover; /* and goes on here */
    bool discard;
    bool head_rejected; /* a record lies at the journal's head, without its data */
    bool growth_unsure; /* `state` has blocks that a successor may not find in the superblock */
};

void store_init(struct store *store, struct dev *dev, uint64_t cache_bytes);
void store_destroy(struct store *store);

struct store_opening {
    bool read_only;
    /* At a takeover, the number of the first record that is not known to be durable; else 0. */
    uint64_t journal_sure;
    /* The device has failed to flush, so trust only what `journal_sure` vouches for. */
    bool unflushed;
    uint64_t records; /* out */
};

/* Reads the superblock and replays the journal. The device must already be fenced, and asked to flush. */
int store_open(struct store *store, struct store_opening *opening, struct error *error);

/* The state as of the last record, verified. */
const struct disk_state *store_state(const struct store *store);

/* -ENOENT if there is no such item. The item lasts until the next call, or until the guard is released. */
int store_get(struct store *store, struct key key, const struct item **found);
int store_seek(struct store *store, struct key from, struct key last, const struct item **found);

/*
 * Repeats `pass` until it has run without stepping out, so that all it read is true at one instant, which is
 * now. Returns that run's result, or -EIO from any run.
 */
int store_run_unbroken(struct store *store, int (*pass)(void *context), void *context);

/* ---- For the committer ---- */

struct txn {
    struct store *store;
    struct table edits;
    struct disk_state state;
    struct journal journal; /* as it is once the record is written */
    struct extent *released;
    size_t released_count;
    size_t released_capacity;
    bool lowest_are_scraps; /* of the free extents; they can only shrink until the transaction ends */
};

/* Moves `open` into `sealed`. */
void store_seal(struct store *store);

/* First makes the writes that must precede all others, and may fail. End every transaction, even then. */
int txn_begin(struct store *store, struct txn *txn);
void txn_end(struct txn *txn);

/* Like store_seek(), but it sees the transaction's edits. */
int txn_seek(struct txn *txn, struct key from, struct key last, const struct item **found);

/* Takes from 1 to `wanted` consecutive free blocks. */
int txn_allocate(struct txn *txn, uint64_t wanted, struct extent *extent);

/* Frees blocks. No allocation in this transaction gets them, and the next begins after it is durable. */
void txn_release(struct txn *txn, uint64_t block, uint64_t blocks);

/* Makes the record of the sealed layer and the transaction. After a failure nothing has been written. */
int txn_prepare(struct txn *txn, const struct disk_check *checks, size_t check_count);

/*
 * Writes and flushes the record, with `companions`. After a failure the record may or may not be durable, so
 * nothing else may be committed until this same call has succeeded.
 */
int txn_write(struct txn *txn, const struct dev_io *companions, size_t companion_count);

/* Shows readers a transaction that was written. It does not step out. */
void txn_install(struct txn *txn);

/* If the `discard` option is on, tells the device of the blocks that an installed transaction released. */
void txn_discard(struct txn *txn);

/*
 * Merges `journaled` into the tree and empties the journal. If `total_blocks` is more than the volume has, it
 * grows to that in the same step. After a failure the store is as usable as before.
 */
int store_checkpoint(struct store *store, uint64_t total_blocks);

/* Records in the superblock that the volume was unmounted in order. */
int store_mark_clean(struct store *store);

/* ---- Within the store ---- */

int store_seek_through(struct store *store, const struct table *top, struct key from, struct key last,
                       const struct item **found);
void store_set_state(struct store *store, const struct disk_state *state, const struct journal *journal);
void store_update_super(struct store *store, uint32_t flags);
int store_write_super(struct store *store);
int txn_settle_space(struct txn *txn);
