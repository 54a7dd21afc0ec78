#include "fs/core/writeout.h"

#include <inttypes.h>
#include <string.h>

#include "fs/core/blocks.h"
#include "util/fault.h"

enum {
    /* After so many failed commits, a block that cannot be read is given up, so that all else can go on. */
    TRIES_FOR_UNREADABLE = 3,
};

/* One window of one file, on its way to the device. */
struct rewrite {
    uint64_t ino;
    const struct layer *layer;
    struct window window;
    uint8_t *bytes[WINDOW_BLOCKS]; /* of each dirty block, in the staging buffer */
    uint64_t partial;              /* the blocks that are not simply one whole write */
};

void writeout_begin(struct writeout *out, struct fs *fs, struct txn *txn, uint64_t expected_blocks)
{
    memset(out, 0, offsetof(struct writeout, ios));
    out->fs = fs;
    out->txn = txn;
    out->expected_blocks = expected_blocks;
}

static int drain(struct writeout *out, bool flush)
{
    struct store *store = &out->fs->store;
    guard_step_out(&store->guard);
    int result = dev_transfer(store->dev, out->ios, out->count);
    FAULT_POINT("commit.data_written");
    if (result == 0 && flush)
        result = dev_flush(store->dev);
    guard_lock(&store->guard);
    out->count = 0;
    out->staged_blocks = 0;
    out->unflushed = true;
    return result;
}

/* ---- Putting blocks together ---- */

static void lose(struct rewrite *rewrite, uint32_t block)
{
    rewrite->window.places[block] = (struct place){.kind = RUN_LOST};
}

static bool device_answers(struct fs *fs, uint8_t *scratch)
{
    guard_step_out(&fs->store.guard);
    const int result = dev_read(fs->store.dev, 0, 1, scratch);
    fs_lock(fs);
    return result == 0;
}

/*
 * A block is given up (-EBADMSG) only for a fault of its own: not for one of a neighbour in the same
 * transfer, nor while the whole device is away or comes and goes.
 */
static int fetch_again(struct fs *fs, struct fetch *fetch)
{
    if (fetch->result != -EBADMSG && fs->committer.failures < TRIES_FOR_UNREADABLE)
        return fetch->result;
    for (uint32_t tries = 0; tries < TRIES_FOR_UNREADABLE; tries++) {
        if (blocks_fetch(fs, fetch, 1, false))
            return 0;
        if (fetch->result != -EBADMSG && !device_answers(fs, fetch->buffer))
            return fetch->result;
    }
    return -EBADMSG;
}

/* Gives each dirty block room in the staging buffer, holding what lies beneath the layer. */
static int stage_bases(struct writeout *out, struct rewrite *rewrite)
{
    struct fetch fetches[WINDOW_BLOCKS];
    uint32_t blocks[WINDOW_BLOCKS];
    uint32_t count = 0;
    for (uint32_t block = 0; block < WINDOW_BLOCKS; block++) {
        if (!(rewrite->window.dirty & block_bit(block)))
            continue;
        rewrite->bytes[block] = out->fs->committer.staging + out->staged_blocks++ * BLOCK_BYTES;
        if (rewrite->window.places[block].kind == RUN_STORED) {
            blocks[count] = block;
            fetches[count++] = (struct fetch){rewrite->window.places[block], rewrite->bytes[block], 0};
        }
    }
    if (blocks_fetch(out->fs, fetches, count, false))
        return 0;
    for (uint32_t i = 0; i < count; i++) {
        const int result = fetches[i].result == 0 ? 0 : fetch_again(out->fs, &fetches[i]);
        if (result == -EBADMSG)
            lose(rewrite, blocks[i]);
        else if (result != 0)
            return result;
    }
    return 0;
}

static void compose(const struct plog *plog, struct rewrite *rewrite, uint32_t block)
{
    struct place *place = &rewrite->window.places[block];
    uint8_t *bytes = rewrite->bytes[block];
    const uint64_t file_block = rewrite->window.index * WINDOW_BLOCKS + block;
    const struct piece *piece = layer_seek(rewrite->layer, file_block * BLOCK_BYTES);
    const bool whole = piece->kind == PIECE_DATA && piece->end - piece->start == BLOCK_BYTES;
    if (!whole && place->kind != RUN_STORED)
        memset(bytes, 0, BLOCK_BYTES);
    if (place->kind == RUN_LOST || !layer_paint(rewrite->layer, plog, file_block, bytes)) {
        lose(rewrite, block);
        return;
    }
    *place =
        (struct place){.kind = RUN_STORED, .crc = whole ? piece->fragment.crc : crc32c(bytes, BLOCK_BYTES)};
    rewrite->partial |= whole ? 0 : block_bit(block);
}

static int stage(struct writeout *out, struct rewrite *rewrite)
{
    const uint64_t dirty = rewrite->window.dirty;
    int result = 0;
    if (out->staged_blocks + (uint32_t)__builtin_popcountll(dirty) > STAGING_BLOCKS)
        result = drain(out, false);
    if (result == 0)
        result = stage_bases(out, rewrite);
    if (result != 0)
        return result;
    guard_step_out(&out->fs->store.guard);
    for (uint32_t block = 0; block < WINDOW_BLOCKS; block++)
        if (dirty & block_bit(block))
            compose(out->fs->plog, rewrite, block);
    fs_lock(out->fs);
    return 0;
}

/* ---- Placing them ---- */

static int place_block(struct writeout *out, struct place *place, void *bytes)
{
    if (out->spare.blocks == 0) {
        const int result = txn_allocate(out->txn, max_u64(out->expected_blocks, 1), &out->spare);
        if (result != 0)
            return result;
        blocks_note_allocated(out->fs->blocks, out->spare);
    }
    place->block = out->spare.block++;
    out->spare.blocks--;
    out->expected_blocks -= out->expected_blocks > 0;

    const struct dev_io *last = out->count > 0 ? &out->ios[out->count - 1] : NULL;
    if (!last || last->block + last->blocks != place->block ||
        (uint8_t *)last->buffer + last->blocks * BLOCK_BYTES != bytes) {
        out->ios[out->count] = (struct dev_io){DEV_WRITE, 0, place->block, bytes, 0};
        out->checks[out->count++] = (struct disk_check){.block = place->block};
    }
    struct disk_check *check = &out->checks[out->count - 1];
    out->ios[out->count - 1].blocks = ++check->blocks;
    check->crc = crc32c_extend(check->crc, &place->crc, sizeof(place->crc));
    return 0;
}

static void count_in(struct txn *txn, struct disk_content *content, const struct place *place)
{
    content->blocks += place->kind != RUN_HOLE;
    content->lost_blocks += place->kind == RUN_LOST;
    txn->state.reserved_blocks += place->kind == RUN_RESERVED || place->kind == RUN_LOST;
}

static void put_map(struct txn *txn, uint64_t ino, const struct window *window)
{
    uint8_t value[MAP_MAX_BYTES];
    const uint64_t bytes = map_encode(window->places, value);
    if (bytes > 0)
        table_set(&txn->edits, item_key(ino, ITEM_MAP, window->index), value, bytes);
    else
        table_delete(&txn->edits, item_key(ino, ITEM_MAP, window->index));
}

static int write_window(struct writeout *out, struct rewrite *rewrite, uint64_t index,
                        struct disk_content *content)
{
    struct window old;
    int result = window_read_stored(out->fs, rewrite->ino, index, &old);
    rewrite->window = old;
    rewrite->partial = 0;
    const uint64_t touched = layer_cover(rewrite->layer, &rewrite->window);
    if (result == 0 && rewrite->window.dirty != 0)
        result = stage(out, rewrite);
    for (uint32_t block = 0; result == 0 && block < WINDOW_BLOCKS; block++) {
        struct place *place = &rewrite->window.places[block];
        if (!(touched & block_bit(block)))
            continue;
        if (place->kind == RUN_STORED)
            result = place_block(out, place, rewrite->bytes[block]);
        if (result == 0 && rewrite->partial & block_bit(block))
            blocks_note_partial(out->fs->blocks, place->block, rewrite->bytes[block]);
        out->lost_blocks += place->kind == RUN_LOST && old.places[block].kind != RUN_LOST;
        content_release_place(out->txn, content, &old.places[block]);
        count_in(out->txn, content, place);
    }
    if (result == 0)
        put_map(out->txn, rewrite->ino, &rewrite->window);
    return result;
}

/* The first window from `*index` on that the layer changes. A hole changes only those that are stored. */
static int next_changed(struct fs *fs, const struct rewrite *rewrite, uint64_t *index)
{
    for (const struct piece *piece = layer_seek(rewrite->layer, *index * WINDOW_BYTES); piece;
         piece = layer_seek(rewrite->layer, piece->end)) {
        uint64_t found = max_u64(*index, piece->start / WINDOW_BYTES);
        int result = 0;
        if (piece->kind == PIECE_HOLE)
            result = window_next_stored(fs, rewrite->ino, found, (piece->end - 1) / WINDOW_BYTES, &found);
        if (result != 0 || found != NO_WINDOW) {
            *index = found;
            return result;
        }
    }
    return -ENOENT;
}

int writeout_file(struct writeout *out, const struct file *file)
{
    const uint64_t lost_before = out->lost_blocks;
    struct rewrite rewrite = {.ino = file->ino, .layer = &file->frozen.layer};
    struct disk_content content;
    int result = content_read_stored(out->fs, rewrite.ino, &content);
    for (uint64_t index = 0; result == 0; index++) {
        result = next_changed(out->fs, &rewrite, &index);
        if (result == 0)
            result = write_window(out, &rewrite, index, &content);
        guard_yield(&out->fs->store.guard);
    }
    if (result != -ENOENT)
        return result;
    file = file_find(out->fs, rewrite.ino);
    content.size = file->frozen.size;
    content.seq = file->frozen.last_seq;
    table_set(&out->txn->edits, item_key(file->ino, ITEM_CONTENT, 0), &content, sizeof(content));
    if (out->lost_blocks > lost_before)
        log_line(LOG_ERR,
                 "%s: inode %" PRIu64 ": %" PRIu64 " blocks were damaged before they could be written, and "
                 "now give EIO; overwrite or restore the file",
                 out->fs->store.dev->name, file->ino, out->lost_blocks - lost_before);
    return 0;
}

int writeout_finish(struct writeout *out)
{
    txn_release(out->txn, out->spare.block, out->spare.blocks);
    out->spare.blocks = 0;
    return out->unflushed || out->staged_blocks > RECORD_MAX_CHECKED_BLOCKS ? drain(out, true) : 0;
}
