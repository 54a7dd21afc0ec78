/* Reading every block of every file against its checksum, and noting which blocks are in use. */
#include <dirent.h>

#include "fs/fsck/checker.h"
#include "util/crc.h"

enum {
    BATCH_WINDOWS = 256,
    BATCH_BLOCKS = 2048,
};

struct window {
    struct key key;
    struct place places[WINDOW_BLOCKS];
};

/* What has been found in the file that the pass has reached. */
struct file {
    uint64_t ino;
    bool is_orphan;
    struct disk_content content;
    uint64_t damaged_blocks;
    uint64_t first_damaged; /* of the file's blocks */
    uint64_t shared_blocks;
};

/* The windows of many files are read together, so that small files keep the device busy too. */
struct batch {
    struct checker *checker;
    bool read_data;
    struct window windows[BATCH_WINDOWS];
    struct dev_io ios[BATCH_BLOCKS];
    bool unreadable[BATCH_BLOCKS];
    uint8_t *buffer; /* each stored block of each window, in order */
    size_t window_count;
    size_t io_count;
    uint64_t blocks;
    uint64_t blocks_done;
    struct file file;
};

static void store_content(struct checker *checker, const struct file *file)
{
    view_update(&checker->view, item_key(file->ino, ITEM_CONTENT, 0), &file->content, sizeof(file->content));
}

static void finish_file(struct checker *checker, struct file *file)
{
    const uint64_t damaged = file->damaged_blocks;
    const enum severity severity = file->is_orphan ? MENDABLE : DESTROYING;
    if (file->shared_blocks > 0)
        report_inode(checker, MENDABLE, file->ino,
                     "it shares %" PRIu64 " block%s with something else; copy %s", file->shared_blocks,
                     plural(file->shared_blocks), pronoun(file->shared_blocks));
    if (damaged > 0) {
        report_inode(checker, severity, file->ino,
                     "it has %" PRIu64 " damaged block%s, from byte %" PRIu64 "; mark %s as lost", damaged,
                     plural(damaged), file->first_damaged * BLOCK_BYTES, pronoun(damaged));
        file->content.lost_blocks += damaged;
        store_content(checker, file);
    }
    const uint64_t lost = file->content.lost_blocks;
    if (lost > damaged && !file->is_orphan)
        report_inode(checker, NOTICE, file->ino,
                     "it has %" PRIu64 " lost block%s; reading there fails until it is overwritten", lost,
                     plural(lost));
    checker->result->damaged_files += lost > 0 && !file->is_orphan;
}

static void enter_file(struct checker *checker, struct file *file, uint64_t ino)
{
    finish_file(checker, file);
    *file = (struct file){.ino = ino, .is_orphan = note_of(checker, ino)->marks & MARK_ORPHAN};
    view_read(&checker->view, item_key(ino, ITEM_CONTENT, 0), &file->content, sizeof(file->content));
}

/* Bytes beyond the end would come back if the file grew. They passed their checksum, so the size is wrong. */
static void check_tail(struct checker *checker, struct file *file, uint64_t index, const uint8_t *data)
{
    if (index != file->content.size / BLOCK_BYTES || file->is_orphan)
        return;
    const uint64_t used = file->content.size % BLOCK_BYTES;
    uint64_t end = BLOCK_BYTES;
    while (end > used && data[end - 1] == 0)
        end--;
    if (end == used)
        return;
    file->content.size += end - used;
    report_inode(checker, DESTROYING, file->ino, "it has data beyond its end; make it %" PRIu64 " bytes long",
                 file->content.size);
    store_content(checker, file);
}

/* `slot` is the block's position in the batch. Returns false if the block is damaged. */
static bool check_block(struct batch *batch, uint64_t index, const struct place *place, uint64_t slot)
{
    struct checker *checker = batch->checker;
    const uint8_t *data = batch->buffer + slot * BLOCK_BYTES;
    if (!block_is_general(checker, place->block))
        return false;
    if (batch->read_data) {
        if (batch->unreadable[slot] || crc32c(data, BLOCK_BYTES) != place->crc) {
            blockset_add(&checker->pinned, place->block);
            return false;
        }
        check_tail(checker, &batch->file, index, data);
    }
    if (!blockset_add(&checker->used, place->block)) {
        LIST_ADD(&checker->shared, (struct shared_block){batch->file.ino, index});
        batch->file.shared_blocks++;
    }
    return true;
}

static void check_window(struct batch *batch, struct window *window, uint64_t *slot)
{
    struct file *file = &batch->file;
    if (file->ino != window->key.high)
        enter_file(batch->checker, file, window->key.high);
    const uint64_t old_damaged = file->damaged_blocks;
    for (uint64_t i = 0; i < WINDOW_BLOCKS; i++) {
        const uint64_t index = key_offset(window->key) * WINDOW_BLOCKS + i;
        struct place *place = &window->places[i];
        if (place->kind == RUN_STORED && !check_block(batch, index, place, (*slot)++)) {
            if (file->damaged_blocks++ == 0)
                file->first_damaged = index;
            *place = (struct place){.kind = RUN_LOST};
        }
        batch->checker->reserved_blocks += place->kind == RUN_LOST || place->kind == RUN_RESERVED;
    }
    if (file->damaged_blocks != old_damaged)
        checker_store_window(batch->checker, window->key, window->places);
}

static void read_batch(struct batch *batch)
{
    struct dev *dev = batch->checker->dev;
    if (dev_transfer(dev, batch->ios, batch->io_count) == 0)
        return;
    for (const struct dev_io *io = batch->ios; io < batch->ios + batch->io_count; io++) {
        const uint64_t slot = (uint64_t)((uint8_t *)io->buffer - batch->buffer) / BLOCK_BYTES;
        for (uint64_t i = 0; io->result != 0 && i < io->blocks; i++)
            batch->unreadable[slot + i] =
                !read_what_remains(dev, io->block + i, 1, batch->buffer + (slot + i) * BLOCK_BYTES);
    }
}

static void run_batch(struct batch *batch)
{
    const struct disk_state *state = &batch->checker->state;
    if (batch->read_data)
        read_batch(batch);
    uint64_t slot = 0;
    for (size_t i = 0; i < batch->window_count; i++)
        check_window(batch, &batch->windows[i], &slot);
    batch->blocks_done += batch->blocks;
    batch->window_count = batch->io_count = batch->blocks = 0;
    const uint64_t overhead = HEADER_BLOCKS + batch->checker->journal.blocks + state->tree_blocks;
    report_progress(batch->checker, PASS_DATA, batch->blocks_done,
                    minus_or_zero(state->total_blocks, state->free_blocks + overhead));
}

static void queue_block(struct batch *batch, uint64_t block)
{
    uint8_t *buffer = batch->buffer + batch->blocks * BLOCK_BYTES;
    batch->unreadable[batch->blocks++] = false;
    if (!block_is_general(batch->checker, block))
        return;
    struct dev_io *last = batch->io_count > 0 ? &batch->ios[batch->io_count - 1] : NULL;
    if (last && last->block + last->blocks == block &&
        (uint8_t *)last->buffer + last->blocks * BLOCK_BYTES == buffer)
        last->blocks++;
    else
        batch->ios[batch->io_count++] = (struct dev_io){DEV_READ, 1, block, buffer, 0};
}

static void queue_window(struct batch *batch, const struct item *map)
{
    if (batch->window_count == BATCH_WINDOWS || batch->blocks + WINDOW_BLOCKS > BATCH_BLOCKS)
        run_batch(batch);
    struct window *window = &batch->windows[batch->window_count++];
    window->key = map->key;
    map_decode(map->value, map->value_bytes, window->places);
    for (uint64_t i = 0; i < WINDOW_BLOCKS; i++)
        if (window->places[i].kind == RUN_STORED)
            queue_block(batch, window->places[i].block);
}

void data_check(struct checker *checker, bool read_data)
{
    struct batch *batch = must_zalloc(sizeof(*batch));
    batch->checker = checker;
    batch->read_data = read_data;
    batch->buffer = must_alloc_blocks(BATCH_BLOCKS);
    for (size_t i = 0; i < checker->inodes.count; i++) {
        const struct inode_note *note = &checker->inodes.at[i];
        struct range range = range_of_type(note->ino, ITEM_MAP);
        for (union item_copy copy; note->type == DT_REG && view_next(&checker->view, &range, &copy);)
            queue_window(batch, &copy.item);
    }
    run_batch(batch);
    finish_file(checker, &batch->file);
    free(batch->buffer);
    free(batch);
}
