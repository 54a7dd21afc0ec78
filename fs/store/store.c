/* Opening the store, and reading through its layers. */
#include "fs/store/store.h"

#include <inttypes.h>
#include <string.h>

#include "util/crc.h"
#include "util/fault.h"

enum {
    PASSES_BEFORE_HOLD = 3,
};

void store_init(struct store *store, struct dev *dev, uint64_t cache_bytes)
{
    *store = (struct store){.guard = GUARD_INITIALIZER, .dev = dev};
    store->tree = (struct tree){.dev = dev, .guard = &store->guard, .cache = cache_create(cache_bytes)};
}

void store_destroy(struct store *store)
{
    table_clear(&store->open);
    table_clear(&store->sealed);
    table_clear(&store->journaled);
    cache_destroy(store->tree.cache);
    journal_record_free(&store->record);
}

static uint32_t state_crc(const struct store *store)
{
    return crc32c_extend(crc32c(&store->state, sizeof(store->state)), &store->journal,
                         sizeof(store->journal));
}

const struct disk_state *store_state(const struct store *store)
{
    if (memory_checks_enabled() && store->state_crc != state_crc(store))
        panic("memory is corrupt: the state of the volume fails its checksum");
    return &store->state;
}

void store_set_state(struct store *store, const struct disk_state *state, const struct journal *journal)
{
    store->state = *state;
    store->state.check_count = 0;
    store->journal = *journal;
    store->state_crc = state_crc(store);
    store->tree.root = state->root;
    store->tree.blocks = state->tree_blocks;
}

/* ---- The superblock ---- */

void store_update_super(struct store *store, uint32_t flags)
{
    struct disk_super *disk = &store->super.disk;
    seal_verify(disk, sizeof(*disk), "the superblock");
    disk->flags = flags;
    disk->state = *store_state(store);
    disk->journal_block = store->journal.first_block;
    disk->journal_blocks = store->journal.blocks;
    disk->journal_tail = store->journal.tail;
    disk->journal_sure = store->journal.head.number;
    super_changed(&store->super);
}

int store_write_super(struct store *store)
{
    if (!store->super.stale)
        return 0;
    guard_step_out(&store->guard);
    const int result = super_write(store->dev, &store->super);
    guard_lock(&store->guard);
    store->growth_unsure &= result != 0;
    return result;
}

int store_mark_clean(struct store *store)
{
    store_update_super(store, SUPER_CLEAN);
    return store_write_super(store);
}

/* ---- Opening ---- */

struct replay {
    struct store *store;
    struct disk_state state;
    uint64_t sure;
    bool unflushed;
    uint64_t records;
};

static int replay_record(void *context, uint64_t number, const void *payload, uint64_t bytes, bool last)
{
    struct replay *replay = context;
    struct record record;
    if (!record_parse(payload, bytes, &record))
        return -EBADMSG;
    if (last && number >= replay->sure) {
        const int result = replay->unflushed ? -EBADMSG : record_check_data(replay->store->dev, &record);
        replay->store->head_rejected = result == -EBADMSG;
        if (result != 0)
            return result == -EBADMSG ? JOURNAL_REJECT : result;
    }
    table_put_all(&replay->store->journaled, record.items, record.item_bytes);
    replay->state = *record.state;
    replay->records++;
    FAULT_POINT("recover.journal_record");
    return 0;
}

static int replay_journal(struct store *store, struct store_opening *opening, struct error *error)
{
    const struct disk_super *disk = &store->super.disk;
    struct journal journal = super_journal(store->dev, disk);
    struct replay replay = {.store = store,
                            .state = disk->state,
                            .sure = max_u64(disk->journal_sure, opening->journal_sure),
                            .unflushed = opening->unflushed};
    int result = journal_scan(&journal, replay_record, &replay);

    /* Only after a power loss is it unknown where the journal should end. */
    const bool end_is_known = opening->journal_sure != 0 || (disk->flags & SUPER_CLEAN);
    struct journal_position later;
    if (result == 0 &&
        (journal.head.number < replay.sure || (!end_is_known && journal_find_later(&journal, &later) == 0)))
        result = -EBADMSG;
    if (result != 0)
        return error_set(error, result, "%s: journal record %" PRIu64 " %s; run fsck.ananke -y",
                         store->dev->name, journal.head.number,
                         result == -EBADMSG ? "is damaged" : "cannot be read");
    store_set_state(store, &replay.state, &journal);
    opening->records = replay.records;
    return 0;
}

static int check_size(const struct dev *dev, const struct disk_state *state, struct error *error)
{
    if (state->total_blocks <= dev->blocks)
        return 0;
    return error_set(error, -ENXIO,
                     "%s: the volume has %" PRIu64 " bytes but the target only %" PRIu64
                     ", so it was truncated; restore its size, then run fsck.ananke -y",
                     dev->name, state->total_blocks * BLOCK_BYTES, dev->blocks * BLOCK_BYTES);
}

/* The p-log can stand in for a record that may not be durable, but not for a checkpoint or a journal. */
static int do_without_flush(struct store *store, uint64_t journal_sure, struct error *error)
{
    if (journal_sure == 0 || store->super.disk.journal_sure > journal_sure)
        return error_set(error, -EIO, "%s: the device cannot flush its cache; check it", store->dev->name);
    store->super.stale = true;
    return 0;
}

int store_open(struct store *store, struct store_opening *opening, struct error *error)
{
    const struct disk_super *disk = &store->super.disk;
    int result = super_read(store->dev, &store->super, error);
    if (result == 0 && opening->unflushed)
        result = do_without_flush(store, opening->journal_sure, error);
    if (result != 0)
        return result;
    if (!opening->read_only && (disk->ro_compat_features & ~FORMAT_KNOWN_RO_COMPAT) != 0)
        return error_set(
            error, -EROFS,
            "%s: the volume has a newer format that this program can only read; mount it with -o ro, or "
            "install a newer Ananke",
            store->dev->name);
    store->tree.volume_id = disk->volume_id;
    result = check_size(store->dev, &disk->state, error);
    if (result == 0)
        result = replay_journal(store, opening, error);
    if (result == 0)
        result = check_size(store->dev, &store->state, error);
    /* It reaches the device before the first record does: see txn_begin(). */
    if (result == 0 && !opening->read_only && (disk->flags & SUPER_CLEAN))
        store_update_super(store, 0);
    return result;
}

/* ---- Reading ---- */

/* The lowest item in the range among the tables, the newest winning a tie. It may be a deletion. */
static const struct item *seek_tables(const struct store *store, const struct table *top, struct key from,
                                      struct key last)
{
    const struct table *const layers[] = {top, &store->open, &store->sealed, &store->journaled};
    const struct item *best = NULL;
    for (size_t i = 0; i < ARRAY_COUNT(layers) && !(best && key_equal(last, from)); i++) {
        if (!layers[i])
            continue;
        struct omap_cursor cursor;
        const struct item *item = omap_seek(&layers[i]->items, from, &cursor);
        if (item && (best ? key_less(cursor.key, last) : !key_less(last, cursor.key))) {
            best = item;
            last = cursor.key;
        }
    }
    if (best && !key_equal(item_verified(best)->key, last))
        panic("memory is corrupt: an item is not where its index says");
    return best;
}

int store_seek_through(struct store *store, const struct table *top, struct key from, struct key last,
                       const struct item **found)
{
    while (!key_less(last, from)) {
        const struct item *recent = seek_tables(store, top, from, last);
        int result = -ENOENT;
        if (!recent || !key_equal(recent->key, from))
            result = tree_seek(&store->tree, from, recent ? recent->key : last, found);
        if (result == -EAGAIN)
            continue;
        if (!recent || (result != 0 && result != -ENOENT) ||
            (result == 0 && key_less((*found)->key, recent->key)))
            return result;
        if (!item_is_deleted(recent)) {
            *found = recent;
            return 0;
        }
        from = key_next(recent->key);
    }
    return -ENOENT;
}

int store_seek(struct store *store, struct key from, struct key last, const struct item **found)
{
    return store_seek_through(store, NULL, from, last, found);
}

int store_get(struct store *store, struct key key, const struct item **found)
{
    return store_seek_through(store, NULL, key, key, found);
}

int store_run_unbroken(struct store *store, int (*pass)(void *context), void *context)
{
    for (uint64_t passes = 0;; passes++) {
        /* A pass that needs more nodes than the cache keeps would otherwise never end. */
        if (passes == PASSES_BEFORE_HOLD)
            cache_hold(store->tree.cache);
        const uint64_t absences = store->guard.absences;
        const int result = pass(context);
        if (result != -EIO && absences != store->guard.absences)
            continue;
        if (passes >= PASSES_BEFORE_HOLD)
            cache_unhold(store->tree.cache);
        return result;
    }
}
