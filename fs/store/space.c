/*
 * Free space. An extent is keyed by its end, so that taking from its front changes one value, and both of a
 * freed range's neighbours are found by searching forward.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "fs/store/store.h"

#define AMPLE_BLOCKS (MIB / BLOCK_BYTES)       /* a longer extent would be no faster to write or read */
#define SCRAP_BLOCKS (128 * KIB / BLOCK_BYTES) /* a file made of shorter ones is slow */

enum {
    PROBES = 12,
};

static struct key free_key(uint64_t end)
{
    return item_key(VOLUME_ID, ITEM_FREE, end);
}

static uint64_t extent_end(struct extent extent)
{
    return extent.block + extent.blocks;
}

static int report_bad_space(const struct txn *txn, uint64_t block)
{
    log_line(LOG_ERR,
             "%s: the free space is inconsistent at block %" PRIu64 "; unmount and run fsck.ananke -y",
             txn->store->dev->name, block);
    return -EIO;
}

/* The first free extent that ends at `end` or later. */
static int next_free(struct txn *txn, uint64_t end, struct extent *extent)
{
    const struct item *item = NULL;
    const int result = txn_seek(txn, free_key(end), free_key(KEY_MAX_OFFSET), &item);
    if (result != 0)
        return result;
    extent->blocks = *(const uint64_t *)(const void *)item->value;
    extent->block = key_offset(item->key) - extent->blocks;
    return extent_end(*extent) <= txn->state.total_blocks ? 0 : report_bad_space(txn, extent->block);
}

static void set_free(struct txn *txn, uint64_t end, uint64_t blocks)
{
    if (blocks > 0)
        table_set(&txn->edits, free_key(end), &blocks, sizeof(blocks));
    else
        table_delete(&txn->edits, free_key(end));
}

/* Looks at a few extents after `*from`, and keeps the longest in `best` until one has `enough` blocks. */
static int probe(struct txn *txn, uint64_t *from, uint64_t enough, struct extent *best)
{
    for (uint32_t i = 0; i < PROBES && best->blocks < enough; i++) {
        struct extent extent;
        const int result = next_free(txn, *from + 1, &extent);
        if (result != 0) {
            *from = 0;
            return result == -ENOENT ? 0 : result;
        }
        if (extent.blocks > best->blocks)
            *best = extent;
        *from = extent.blocks < enough ? extent_end(extent) : extent.block;
    }
    return 0;
}

/* The tables keep a deletion for each extent that was used up, and the floor saves passing those again. */
static int probe_lowest(struct txn *txn, uint64_t enough, struct extent *best)
{
    struct store *store = txn->store;
    struct extent first;
    int result = next_free(txn, store->floor + 1, &first);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    uint64_t from = store->floor = first.block;
    result = probe(txn, &from, enough, best);
    store->rover = max_u64(store->rover, from) % txn->state.total_blocks;
    txn->lowest_are_scraps |= best->blocks < min_u64(enough, SCRAP_BLOCKS);
    return result;
}

/*
 * The lowest extents come first, which keeps a sparse image small and in blocks that its host has already
 * allocated. If they are all short, the search goes on from where it last ended. Scraps are left for
 * small writes as long as the end of the volume is still free.
 */
static int choose_extent(struct txn *txn, uint64_t enough, struct extent *best)
{
    int result = txn->lowest_are_scraps && enough > 1 ? 0 : probe_lowest(txn, enough, best);
    if (result == 0 && best->blocks < enough)
        result = probe(txn, &txn->store->rover, enough, best);
    if (result == 0 && best->blocks < min_u64(enough, SCRAP_BLOCKS))
        result = probe(txn, &(uint64_t){txn->state.total_blocks - 1}, enough, best);
    if (result == 0 && best->blocks == 0) { /* the floor and the rover are only hints */
        txn->store->floor = 0;
        result = probe_lowest(txn, enough, best);
    }
    return result;
}

int txn_allocate(struct txn *txn, uint64_t wanted, struct extent *extent)
{
    struct extent best = {0};
    const int result = choose_extent(txn, min_u64(wanted, AMPLE_BLOCKS), &best);
    if (result != 0)
        return result;
    if (best.blocks == 0)
        return -ENOSPC;
    *extent = (struct extent){best.block, min_u64(wanted, best.blocks)};
    if (extent->blocks > txn->state.free_blocks)
        return report_bad_space(txn, best.block);
    set_free(txn, extent_end(best), best.blocks - extent->blocks);
    txn->state.free_blocks -= extent->blocks;
    return 0;
}

void txn_release(struct txn *txn, uint64_t block, uint64_t blocks)
{
    if (blocks == 0)
        return;
    if (txn->released_count > 0 && extent_end(txn->released[txn->released_count - 1]) == block) {
        txn->released[txn->released_count - 1].blocks += blocks;
        return;
    }
    txn->released =
        must_grow(txn->released, txn->released_count, &txn->released_capacity, sizeof(struct extent));
    txn->released[txn->released_count++] = (struct extent){block, blocks};
}

static int add_free(struct txn *txn, struct extent freed)
{
    uint64_t start = freed.block;
    uint64_t end = extent_end(freed);
    struct extent neighbour;
    int result = next_free(txn, freed.block, &neighbour);
    if (result == 0 && extent_end(neighbour) == freed.block) {
        start = neighbour.block;
        set_free(txn, freed.block, 0);
        result = next_free(txn, freed.block + 1, &neighbour);
    }
    if (result != 0 && result != -ENOENT)
        return result;
    if (end > txn->state.total_blocks || (result == 0 && neighbour.block < end))
        return report_bad_space(txn, freed.block);
    if (result == 0 && neighbour.block == end)
        end = extent_end(neighbour);
    set_free(txn, end, end - start);
    txn->state.free_blocks += freed.blocks;
    txn->store->floor = min_u64(txn->store->floor, start);
    return 0;
}

static int compare_extents(const void *a, const void *b)
{
    const uint64_t first = ((const struct extent *)a)->block;
    const uint64_t second = ((const struct extent *)b)->block;
    return (first > second) - (first < second);
}

int txn_settle_space(struct txn *txn)
{
    const size_t count = txn->released_count;
    if (count > 1)
        qsort(txn->released, count, sizeof(struct extent), compare_extents);
    txn->released_count = 0;
    for (size_t i = 0; i < count; i++) /* in place, joining those that touch */
        txn_release(txn, txn->released[i].block, txn->released[i].blocks);

    int result = 0;
    for (size_t i = 0; result == 0 && i < txn->released_count; i++) {
        result = add_free(txn, txn->released[i]);
        guard_yield(&txn->store->guard);
    }
    return result;
}
