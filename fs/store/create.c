#include "fs/store/create.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "fs/store/record.h"
#include "fs/store/super.h"

#define ROOT_INO UINT64_C(1)

static void describe(struct disk_super *disk, const struct volume_recipe *recipe, uint64_t total_blocks)
{
    const uint64_t journal_blocks = journal_blocks_for(total_blocks);
    *disk = (struct disk_super){
        .version = FORMAT_VERSION,
        .volume_id = name_hash(0, (const char *)recipe->uuid, sizeof(recipe->uuid)),
        .created_seconds = time(NULL),
        .block_bytes = BLOCK_BYTES,
        .flags = SUPER_CLEAN,
        .journal_block = HEADER_BLOCKS,
        .journal_blocks = journal_blocks,
        .journal_tail = {.offset = 0, .number = 1},
        .journal_sure = 2,
        .state = {.next_ino = ROOT_INO + 1,
                  .total_blocks = total_blocks,
                  .free_blocks = total_blocks - HEADER_BLOCKS - journal_blocks,
                  .inodes = 1},
    };
    memcpy(disk->magic, FORMAT_MAGIC, sizeof(disk->magic));
    memcpy(disk->uuid, recipe->uuid, sizeof(disk->uuid));
    if (recipe->label)
        memcpy(disk->label, recipe->label, strlen(recipe->label));
}

/* The tree starts empty, and the first record holds the root directory and the free space. */
static int write_first_record(struct dev *dev, const struct disk_super *disk,
                              const struct volume_recipe *recipe)
{
    const struct disk_inode root = {
        .mode = S_IFDIR | 0755,
        .nlink = 2,
        .uid = recipe->uid,
        .gid = recipe->gid,
        .atime_seconds = disk->created_seconds,
        .mtime_seconds = disk->created_seconds,
        .ctime_seconds = disk->created_seconds,
        .directory = {.parent = ROOT_INO, .next_cursor = FIRST_CURSOR},
    };
    struct table items = {0};
    table_set(&items, item_key(ROOT_INO, ITEM_INODE, 0), &root, sizeof(root));
    table_set(&items, item_key(VOLUME_ID, ITEM_FREE, disk->state.total_blocks), &disk->state.free_blocks,
              sizeof(uint64_t));

    struct journal journal = super_journal(dev, disk);
    struct journal_record record = {0};
    record_build(&record, &disk->state, NULL, &(struct table){0}, &items);
    int result = journal_seal(&journal, &record);
    if (result == 0)
        result = journal_commit(&journal, &record, NULL, 0);
    journal_record_free(&record);
    table_clear(&items);
    return result;
}

/* Flushed on its own, so that no old superblock can be left to describe a half-overwritten volume. */
static int erase_header(struct dev *dev)
{
    void *zeros = memset(must_alloc_blocks(HEADER_BLOCKS), 0, HEADER_BLOCKS * BLOCK_BYTES);
    const int result = dev_write(dev, 0, HEADER_BLOCKS, zeros);
    free(zeros);
    return result != 0 ? result : dev_flush(dev);
}

int volume_create(struct dev *dev, const struct volume_recipe *recipe, struct error *error)
{
    const uint64_t total_blocks =
        recipe->total_blocks ? recipe->total_blocks : min_u64(dev->blocks, VOLUME_MAX_BLOCKS);
    if (total_blocks < VOLUME_MIN_BLOCKS)
        return error_set(error, -ENOSPC, "%s: too small for a volume; it needs at least %" PRIu64 " MiB",
                         dev->name, VOLUME_MIN_BLOCKS * BLOCK_BYTES / MIB);
    if (total_blocks > min_u64(dev->blocks, VOLUME_MAX_BLOCKS))
        return error_set(error, -EFBIG, "%s: smaller than the volume asked for; give a smaller size",
                         dev->name);
    if (recipe->label && strlen(recipe->label) >= LABEL_BYTES)
        return error_set(error, -EINVAL, "%s: the label is too long; use at most %d bytes", dev->name,
                         LABEL_BYTES - 1);

    struct super super = {0};
    describe(&super.disk, recipe, total_blocks);
    super_changed(&super);
    int result = erase_header(dev);
    if (result == 0)
        result = write_first_record(dev, &super.disk, recipe);
    if (result == 0)
        result = super_write(dev, &super);
    if (result != 0)
        return error_set(error, result, "%s: cannot write the volume: %s; check the device", dev->name,
                         strerror(-result));
    return 0;
}
