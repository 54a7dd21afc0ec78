/* Reading a file, and finding its holes. */
#include <inttypes.h>
#include <string.h>

#include "fs/core/blocks.h"
#include "fs/core/file.h"
#include "fs/core/inode.h"

enum {
    READ_ATTEMPTS = 4,
};

/*
 * While the guard is released for the device, a commit may move the file's blocks and reuse the old ones. So
 * a read looks again when it is back, and is done once the buffer holds what the maps then say.
 */
struct reading {
    struct fs *fs;
    uint64_t ino;
    uint64_t offset;
    uint32_t length;
    uint8_t *buffer;
    /* As last seen. */
    uint64_t size;
    uint32_t count; /* of blocks */
    struct place wanted[FS_MAX_IO_BLOCKS];
    bool dirty[FS_MAX_IO_BLOCKS];
    struct place held[FS_MAX_IO_BLOCKS]; /* what the buffer has */
};

static uint32_t readable_bytes(const struct reading *reading)
{
    return (uint32_t)min_u64(reading->length, minus_or_zero(reading->size, reading->offset));
}

static int look(void *context)
{
    struct reading *reading = context;
    struct inode inode;
    struct content_size content;
    int result = inode_read_regular(reading->fs, reading->ino, &inode);
    if (result == 0)
        result = content_read(reading->fs, reading->ino, &content);
    if (result != 0)
        return result;
    reading->size = content.size;
    const uint32_t bytes = readable_bytes(reading);
    reading->count = bytes == 0 ? 0 : (uint32_t)divide_up(reading->offset % BLOCK_BYTES + bytes, BLOCK_BYTES);
    struct window window;
    for (uint32_t i = 0; result == 0 && i < reading->count; i++) {
        const uint64_t block = reading->offset / BLOCK_BYTES + i;
        if (i == 0 || block % WINDOW_BLOCKS == 0)
            result = window_read(reading->fs, reading->ino, block, block - i + reading->count, &window);
        reading->wanted[i] = window.places[block % WINDOW_BLOCKS];
        reading->dirty[i] = window.dirty & block_bit(block);
    }
    return result;
}

static int report(const struct reading *reading, uint64_t index, const char *what)
{
    reading->fs->region->gauges->io_errors++;
    log_line(LOG_ERR,
             "%s: inode %" PRIu64 ": the block at offset %" PRIu64 " %s; overwrite or restore the file",
             reading->fs->store.dev->name, reading->ino,
             round_down(reading->offset, BLOCK_BYTES) + index * BLOCK_BYTES, what);
    return -EIO;
}

/* Returns how many blocks the buffer lacked, or -EIO. */
static int fetch_missing(struct reading *reading, uint32_t *failures)
{
    struct fs *fs = reading->fs;
    struct fetch fetches[FS_MAX_IO_BLOCKS];
    uint32_t count = 0;
    for (uint32_t i = 0; i < reading->count; i++)
        if (reading->wanted[i].kind == RUN_STORED && !place_equal(&reading->wanted[i], &reading->held[i]))
            fetches[count++] = (struct fetch){reading->wanted[i], reading->buffer + i * BLOCK_BYTES, 0};
    if (count == 0)
        return 0;
    const uint64_t installed = fs->committer.installed;
    const bool read_ahead =
        blocks_should_read_ahead(fs->blocks, reading->size, fetches[0].place.block, reading->count);
    const bool all_good = blocks_fetch(fs, fetches, count, read_ahead);
    const bool final = !all_good && (installed == fs->committer.installed || ++*failures == READ_ATTEMPTS);
    for (const struct fetch *fetch = fetches; fetch < fetches + count; fetch++) {
        const uint64_t index = (uint64_t)(fetch->buffer - reading->buffer) / BLOCK_BYTES;
        if (fetch->result != 0 && final)
            return report(reading, index,
                          fetch->result == -EBADMSG ? "fails its checksum" : "cannot be read");
        reading->held[index] = fetch->result == 0 ? fetch->place : (struct place){0};
    }
    return (int)count;
}

static int overlay(const struct reading *reading)
{
    const struct fs *fs = reading->fs;
    const struct file *file = file_find(fs, reading->ino);
    for (uint32_t i = 0; i < reading->count; i++) {
        const uint64_t block = reading->offset / BLOCK_BYTES + i;
        uint8_t *bytes = reading->buffer + i * BLOCK_BYTES;
        if (reading->wanted[i].kind == RUN_LOST)
            return report(reading, i, "was lost");
        if (reading->wanted[i].kind != RUN_STORED)
            memset(bytes, 0, BLOCK_BYTES);
        if (reading->dirty[i] && !(layer_paint(&file->frozen.layer, fs->plog, block, bytes) &&
                                   layer_paint(&file->live.layer, fs->plog, block, bytes)))
            return report(reading, i, "was damaged in memory");
    }
    return 0;
}

int fs_read(struct fs *fs, uint64_t ino, uint64_t offset, uint32_t length, void *buffer, uint32_t *got)
{
    if (length > FS_MAX_IO_BYTES)
        return -EINVAL;
    struct reading reading = {.fs = fs, .ino = ino, .offset = offset, .length = length, .buffer = buffer};
    uint32_t failures = 0;
    int result;
    fs_lock(fs);
    do {
        result = store_run_unbroken(&fs->store, look, &reading);
        const uint64_t absences = fs->store.guard.absences;
        if (result == 0)
            result = fetch_missing(&reading, &failures);
        if (result > 0 && absences == fs->store.guard.absences) /* it was all cached */
            result = 0;
    } while (result > 0);
    if (result == 0)
        result = overlay(&reading);
    fs_unlock(fs);
    *got = result == 0 ? readable_bytes(&reading) : 0;
    return result;
}

/* ---- Holes ---- */

/* Moves `*block` on to the first hole, or the first data; at most to `end`. */
static int find_block(struct fs *fs, uint64_t ino, bool hole, uint64_t *block, uint64_t end)
{
    while (*block < end) {
        struct window window;
        const uint64_t index = *block / WINDOW_BLOCKS;
        const int result =
            window_read_next(fs, ino, index, hole ? index : (end - 1) / WINDOW_BLOCKS, &window);
        if (result == -ENOENT && !hole)
            *block = end;
        if (result != 0)
            return result == -ENOENT ? 0 : result;
        for (*block = max_u64(*block, window.index * WINDOW_BLOCKS); *block / WINDOW_BLOCKS == window.index;
             ++*block) {
            const enum run_kind kind = window_kind(&window, *block);
            if ((kind == RUN_HOLE || kind == RUN_RESERVED) == hole)
                return 0;
        }
        guard_yield(&fs->store.guard);
    }
    return 0;
}

int fs_seek(struct fs *fs, uint64_t ino, uint64_t offset, bool hole, uint64_t *found)
{
    struct inode inode;
    struct content_size content = {0};
    uint64_t block = offset / BLOCK_BYTES;
    fs_lock(fs);
    int result = inode_read_regular(fs, ino, &inode);
    if (result == 0)
        result = content_read(fs, ino, &content);
    if (result == 0)
        result = offset < content.size
                     ? find_block(fs, ino, hole, &block, divide_up(content.size, BLOCK_BYTES))
                     : -ENXIO;
    fs_unlock(fs);
    *found = min_u64(max_u64(offset, block * BLOCK_BYTES), content.size);
    return result == 0 && !hole && *found == content.size ? -ENXIO : result;
}
