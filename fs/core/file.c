#include "fs/core/file.h"

#include <stdlib.h>
#include <string.h>

static void verify(const struct file *file)
{
    seal_verify(file, sizeof(*file), "the state of a dirty file");
}

struct file *file_find(const struct fs *fs, uint64_t ino)
{
    struct file *file = omap_get(&fs->files, ino_key(ino));
    if (file)
        verify(file);
    return file;
}

bool file_joins_any_commit(const struct file *file)
{
    /* Without data it costs no I/O, and a truncate then frees its space as soon as an unlink would. */
    return file->live.first_seq != 0 && (file->live.urgent || !file->live.has_writes);
}

/* Call after any change. */
static void settle(struct fs *fs, struct file *file)
{
    if (file_joins_any_commit(file))
        omap_put(&fs->joining, ino_key(file->ino), file);
    else
        omap_remove(&fs->joining, ino_key(file->ino));
    if (file->live.first_seq == 0 && file->frozen.first_seq == 0)
        free(omap_remove(&fs->files, ino_key(file->ino)));
    else
        seal_renew(file, sizeof(*file));
}

void file_apply(struct fs *fs, const struct plog_entry *entry)
{
    struct file *file = file_find(fs, entry->ino);
    if (!file) {
        file = must_zalloc(sizeof(*file));
        file->ino = entry->ino;
        omap_put(&fs->files, ino_key(file->ino), file);
    }
    const struct plog_parts parts = plog_entry_parts(entry);
    const struct plog_change *change = parts.change;
    struct stage *live = &file->live;
    layer_apply(&live->layer, change, parts.crcs);
    if (live->first_seq == 0)
        live->first_seq = entry->seq;
    live->last_seq = entry->seq;
    live->size = change->size;
    live->has_writes |= change->kind == CHANGE_WRITE;
    live->new_blocks += change->cost.new_blocks;
    live->dirty_blocks += change->cost.dirty_blocks;
    live->journal_bytes += change->cost.journal_bytes;
    file->blocks = change->blocks;
    settle(fs, file);

    struct backlog *backlog = backlog_open(fs);
    backlog->new_blocks += change->cost.new_blocks;
    backlog->dirty_blocks += change->cost.dirty_blocks;
    backlog->journal_bytes += change->cost.journal_bytes;
    backlog_seal(fs);
}

void file_urge(struct fs *fs, uint64_t ino)
{
    struct file *file = file_find(fs, ino);
    if (!file)
        return;
    /* If the commit in progress fails, the next must not leave its layer out. */
    file->frozen.urgent = file->frozen.first_seq != 0;
    file->live.urgent = file->live.first_seq != 0;
    settle(fs, file);
}

uint64_t file_durable_seq(const struct fs *fs, uint64_t ino)
{
    const struct file *file = file_find(fs, ino);
    if (!file)
        return UINT64_MAX;
    return (file->frozen.first_seq != 0 ? file->frozen.first_seq : file->live.first_seq) - 1;
}

static void drop_stage(struct fs *fs, struct stage *stage)
{
    struct backlog *backlog = backlog_open(fs);
    backlog->new_blocks -= stage->new_blocks;
    backlog->dirty_blocks -= stage->dirty_blocks;
    backlog->journal_bytes -= stage->journal_bytes;
    backlog_seal(fs);
    layer_clear(&stage->layer);
    *stage = (struct stage){0};
}

void file_freeze(struct fs *fs, struct file *file)
{
    verify(file);
    file->frozen = file->live;
    file->live = (struct stage){0};
    settle(fs, file);
}

static void take_back(struct file *file)
{
    struct stage *older = &file->frozen;
    struct stage *newer = &file->live;
    if (newer->first_seq != 0) {
        layer_absorb(&older->layer, &newer->layer);
        older->last_seq = newer->last_seq;
        older->size = newer->size;
        older->new_blocks += newer->new_blocks;
        older->dirty_blocks += newer->dirty_blocks;
        older->journal_bytes += newer->journal_bytes;
        older->has_writes |= newer->has_writes;
        older->urgent |= newer->urgent;
    }
    *newer = *older;
    *older = (struct stage){0};
}

void file_thaw(struct fs *fs, struct file *file, bool committed)
{
    verify(file);
    if (committed || omap_get(&fs->dead, ino_key(file->ino)))
        drop_stage(fs, &file->frozen);
    else
        take_back(file);
    settle(fs, file);
}

void file_abandon(struct fs *fs, uint64_t ino)
{
    struct file *file = file_find(fs, ino);
    if (!file)
        return;
    drop_stage(fs, &file->live);
    settle(fs, file);
}

static void free_file(void *value)
{
    struct file *file = value;
    layer_clear(&file->live.layer);
    layer_clear(&file->frozen.layer);
    free(file);
}

void file_free_all(struct fs *fs)
{
    omap_clear(&fs->joining, NULL);
    omap_clear(&fs->files, free_file);
}

/* ---- Any regular file ---- */

int content_read_stored(struct fs *fs, uint64_t ino, struct disk_content *content)
{
    const struct item *item = NULL;
    const int result = store_get(&fs->store, item_key(ino, ITEM_CONTENT, 0), &item);
    *content = (struct disk_content){0};
    if (result == 0)
        memcpy(content, item->value, sizeof(*content));
    return result == -ENOENT ? 0 : result;
}

int content_read(struct fs *fs, uint64_t ino, struct content_size *content)
{
    struct disk_content stored = {0};
    const struct file *file = file_find(fs, ino);
    const int result = file ? 0 : content_read_stored(fs, ino, &stored);
    *content = (struct content_size){stored.size, stored.blocks};
    if (!file) /* that may have stepped out */
        file = file_find(fs, ino);
    if (file)
        *content = (struct content_size){file->live.first_seq != 0 ? file->live.size : file->frozen.size,
                                         file->blocks};
    return result;
}

int window_read_stored(struct fs *fs, uint64_t ino, uint64_t index, struct window *window)
{
    const struct item *item = NULL;
    const int result = store_get(&fs->store, item_key(ino, ITEM_MAP, index), &item);
    window->index = index;
    window->first = index * WINDOW_BLOCKS;
    window->end = window->first + WINDOW_BLOCKS;
    window->dirty = 0;
    map_decode(result == 0 ? item->value : NULL, result == 0 ? item->value_bytes : 0, window->places);
    return result == -ENOENT ? 0 : result;
}

int window_read(struct fs *fs, uint64_t ino, uint64_t first, uint64_t end, struct window *window)
{
    const int result = window_read_stored(fs, ino, first / WINDOW_BLOCKS, window);
    window->first = first;
    window->end = min_u64(window->end, end);
    const struct file *file = file_find(fs, ino);
    if (file && file->frozen.first_seq != 0)
        layer_cover(&file->frozen.layer, window);
    if (file && file->live.first_seq != 0)
        layer_cover(&file->live.layer, window);
    return result;
}

int window_next_stored(struct fs *fs, uint64_t ino, uint64_t from, uint64_t last, uint64_t *index)
{
    const struct item *item = NULL;
    const int result =
        store_seek(&fs->store, item_key(ino, ITEM_MAP, from), item_key(ino, ITEM_MAP, last), &item);
    *index = result == 0 ? key_offset(item->key) : NO_WINDOW;
    return result == -ENOENT ? 0 : result;
}

/* Moves `*index` to the first window that the store or a layer fills. False if a higher layer hides it. */
static bool find_filled(const struct file *file, uint64_t stored, uint64_t *index)
{
    const uint64_t in_live = layer_next_filled(&file->live.layer, *index);
    const uint64_t found = min_u64(min_u64(stored, layer_next_filled(&file->frozen.layer, *index)), in_live);
    *index = found;
    if (found == in_live)
        return true;
    const uint64_t past =
        max_u64(layer_skip_hole(&file->live.layer, found), layer_skip_hole(&file->frozen.layer, found));
    *index = min_u64(past, in_live);
    return past == found;
}

int window_read_next(struct fs *fs, uint64_t ino, uint64_t from, uint64_t last, struct window *window)
{
    for (bool found = false; from <= last;) {
        if (found)
            return window_read(fs, ino, from * WINDOW_BLOCKS, UINT64_MAX, window);
        uint64_t stored = NO_WINDOW;
        const int result = window_next_stored(fs, ino, from, last, &stored);
        if (result != 0)
            return result;
        const struct file *file = file_find(fs, ino);
        found = !file || find_filled(file, stored, &from);
        if (!file)
            from = stored;
    }
    return -ENOENT;
}

void content_release_place(struct txn *txn, struct disk_content *content, const struct place *place)
{
    content->blocks -= place->kind != RUN_HOLE;
    content->lost_blocks -= place->kind == RUN_LOST;
    txn->state.reserved_blocks -= place->kind == RUN_RESERVED || place->kind == RUN_LOST;
    if (place->kind == RUN_STORED)
        txn_release(txn, place->block, 1);
}
