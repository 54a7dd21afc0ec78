#include "fs/store/super.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "util/crc.h"
#include "util/fault.h"

#define JOURNAL_MIN_BLOCKS (2 * MIB / BLOCK_BYTES)
#define JOURNAL_MAX_BLOCKS (64 * MIB / BLOCK_BYTES)

uint64_t journal_blocks_for(uint64_t total_blocks)
{
    return min_u64(max_u64(total_blocks / 64, JOURNAL_MIN_BLOCKS), JOURNAL_MAX_BLOCKS);
}

bool state_is_valid(const struct disk_state *state)
{
    const uint64_t total = state->total_blocks;
    return total >= VOLUME_MIN_BLOCKS && total <= VOLUME_MAX_BLOCKS && state->root.block < total &&
           state->free_blocks < total && state->tree_blocks < total && state->seq < COUNTER_LIMIT &&
           state->next_ino > 1 && state->next_ino <= KEY_MAX_OFFSET;
}

static bool geometry_is_valid(const struct disk_super *disk)
{
    const uint64_t total = disk->state.total_blocks;
    return disk->block_bytes == BLOCK_BYTES && state_is_valid(&disk->state) &&
           disk->journal_block >= HEADER_BLOCKS && disk->journal_block < total &&
           disk->journal_blocks >= JOURNAL_MIN_BLOCKS &&
           disk->journal_blocks <= total - disk->journal_block && disk->journal_blocks <= GIB / BLOCK_BYTES &&
           disk->journal_tail.offset < disk->journal_blocks &&
           disk->journal_tail.number <= disk->journal_sure && disk->journal_sure < COUNTER_LIMIT &&
           disk->label[LABEL_BYTES - 1] == 0;
}

int super_check(const struct disk_super *disk)
{
    if (memcmp(disk->magic, FORMAT_MAGIC, sizeof(disk->magic)) != 0)
        return -EMEDIUMTYPE;
    if (!seal_holds(disk, sizeof(*disk)))
        return -EBADMSG;
    if (disk->version != FORMAT_VERSION || (disk->incompat_features & ~FORMAT_KNOWN_INCOMPAT) != 0)
        return -EPROTONOSUPPORT;
    return geometry_is_valid(disk) ? 0 : -EBADMSG;
}

static int read_copy(struct dev *dev, uint32_t copy, struct disk_super *disk)
{
    const uint64_t block = copy * SUPER_SPACING_BLOCKS;
    if (block >= dev->blocks)
        return -EMEDIUMTYPE;
    return dev_read(dev, block, 1, disk) != 0 ? -EIO : super_check(disk);
}

static int choose(const struct dev *dev, const struct disk_super *copies, const int *results,
                  struct super *super, struct error *error)
{
    /* A newer program may have written only one copy so far, and the other must not be trusted then. */
    for (uint32_t copy = 0; copy < SUPER_COPIES; copy++)
        if (results[copy] == -EPROTONOSUPPORT)
            return error_set(error, -EPROTONOSUPPORT,
                             "%s: the volume has a newer format (version %" PRIu32 ", features %#" PRIx64
                             ") than this program reads (version %d); install a newer Ananke",
                             dev->name, copies[copy].version, copies[copy].incompat_features, FORMAT_VERSION);
    if (results[0] == -EMEDIUMTYPE && results[1] == -EMEDIUMTYPE)
        return error_set(error, -EMEDIUMTYPE,
                         "%s: not an Ananke volume; check the path, or format it with mkfs.ananke",
                         dev->name);
    if (results[0] == -EIO && results[1] == -EIO)
        return error_set(error, -EIO, "%s: the superblocks cannot be read; check the device", dev->name);
    if (results[0] != 0 && results[1] != 0)
        return error_set(error, -EBADMSG, "%s: both superblocks are damaged; run fsck.ananke -y", dev->name);

    const uint32_t best = results[0] != 0 || (results[1] == 0 && copies[1].generation > copies[0].generation);
    super->disk = copies[best];
    super->weaker_copy = 1 - best;
    super->stale = results[0] != results[1] || memcmp(&copies[0], &copies[1], sizeof(*copies)) != 0;
    return 0;
}

int super_read(struct dev *dev, struct super *super, struct error *error)
{
    struct disk_super *copies = must_alloc_blocks(SUPER_COPIES);
    int results[SUPER_COPIES];
    for (uint32_t copy = 0; copy < SUPER_COPIES; copy++)
        results[copy] = read_copy(dev, copy, &copies[copy]);
    const int result = choose(dev, copies, results, super, error);
    free(copies);
    return result;
}

void super_changed(struct super *super)
{
    super->disk.generation++;
    seal_set(&super->disk, sizeof(super->disk));
    super->stale = true;
}

int super_write(struct dev *dev, struct super *super)
{
    if (!super->stale)
        return 0;
    struct disk_super *block = must_alloc_blocks(1);
    *block = super->disk;
    seal_verify(block, sizeof(*block), "the superblock");
    int result = 0;
    for (uint32_t written = 0; result == 0 && written < SUPER_COPIES; written++) {
        result = dev_write(dev, super->weaker_copy % SUPER_COPIES * SUPER_SPACING_BLOCKS, 1, block);
        FAULT_POINT("checkpoint.superblock_written");
        if (result == 0)
            result = dev_flush(dev);
        if (result == 0)
            super->weaker_copy ^= 1;
    }
    free(block);
    super->stale = result != 0;
    return result;
}

struct journal super_journal(struct dev *dev, const struct disk_super *disk)
{
    return (struct journal){
        .dev = dev,
        .volume_id = disk->volume_id,
        .first_block = disk->journal_block,
        .blocks = disk->journal_blocks,
        .tail = disk->journal_tail,
        .head = disk->journal_tail,
    };
}
