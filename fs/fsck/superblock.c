/* Checking the superblocks, and working one out from the journal if both are gone. */
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <uuid.h>

#include "fs/fsck/records.h"

static uint64_t number_at(const struct records *ring, uint64_t offset)
{
    return records_at(ring, offset)->number;
}

static const struct disk_state *state_at(const struct records *ring, uint64_t offset)
{
    return (const void *)(records_at(ring, offset) + 1);
}

/*
 * The newest record of the volume that the ring's first record is of. Of two with one number, that with the
 * newer root is from a checkpoint that never took effect. Returns the ring's size if there is none.
 */
static uint64_t find_newest(const struct records *ring)
{
    uint64_t best = ring->blocks;
    for (uint64_t offset = 0; offset < ring->blocks; offset++) {
        struct record record;
        if (!records_parse(ring, offset, &record))
            continue;
        if (best == ring->blocks)
            best = offset;
        const int order = compare_u64(number_at(ring, offset), number_at(ring, best));
        const bool older_root = record.state->root.generation < state_at(ring, best)->root.generation;
        if (records_at(ring, offset)->volume_id == records_at(ring, best)->volume_id &&
            (order > 0 || (order == 0 && older_root)))
            best = offset;
    }
    return best;
}

/* Finds the tail, the oldest record with the newest one's root, and where the ring wraps if it does. */
static void trace_back(const struct records *ring, uint64_t newest, struct disk_super *disk)
{
    uint64_t first = ring->blocks; /* the two records with that root that lie lowest and highest */
    uint64_t last = newest;
    disk->journal_tail = (struct journal_position){newest, number_at(ring, newest)};
    for (uint64_t offset = 0; offset < ring->blocks; offset++) {
        const struct journal_header *header = records_at(ring, offset);
        if (records_length(ring, offset) == 0 || header->volume_id != disk->volume_id ||
            header->number > number_at(ring, newest) || header->number < disk->state.root.generation ||
            !same_root(state_at(ring, offset), &disk->state))
            continue;
        first = min_u64(first, offset);
        last = offset;
        if (header->number < disk->journal_tail.number)
            disk->journal_tail = (struct journal_position){offset, header->number};
    }
    if (number_at(ring, last) + 1 == number_at(ring, first))
        disk->journal_blocks = last + records_length(ring, last) - first;
}

/* A guess is marked as not being on the device. Until there is one, `best` is all zeros. */
static bool has_guess(const struct super *best)
{
    return best->stale;
}

/* Replaces `best` if a journal at `first_block` gives a valid superblock that is newer. */
static void try_journal_at(struct dev *dev, uint64_t first_block, struct super *best)
{
    if (first_block < HEADER_BLOCKS || minus_or_zero(dev->blocks, first_block) < journal_blocks_for(0))
        return;
    struct records ring;
    records_load(&ring, dev, first_block,
                 min_u64(journal_blocks_for(dev->blocks), dev->blocks - first_block));
    const uint64_t newest = find_newest(&ring);
    if (newest < ring.blocks) {
        struct super guess = {.disk = {.version = FORMAT_VERSION, .block_bytes = BLOCK_BYTES}};
        struct disk_super *disk = &guess.disk;
        memcpy(disk->magic, FORMAT_MAGIC, sizeof(disk->magic));
        disk->volume_id = records_at(&ring, newest)->volume_id;
        disk->state = *state_at(&ring, newest);
        disk->state.check_count = 0;
        disk->journal_block = first_block;
        disk->journal_blocks = min_u64(journal_blocks_for(disk->state.total_blocks),
                                       minus_or_zero(disk->state.total_blocks, first_block));
        disk->journal_sure = number_at(&ring, newest);
        trace_back(&ring, newest, disk);
        super_changed(&guess);
        const bool is_newer = !has_guess(best) || (disk->volume_id == best->disk.volume_id &&
                                                   disk->journal_sure > best->disk.journal_sure);
        if (is_newer && super_check(disk) == 0)
            *best = guess;
    }
    records_free(&ring);
}

/* The volume's id is a hash of its UUID, so what remains of a superblock can prove its UUID right. */
static bool recover_identity(struct disk_super *disk, const struct disk_super *copies)
{
    for (const struct disk_super *copy = copies; copy < copies + SUPER_COPIES; copy++) {
        if (name_hash(0, (const char *)copy->uuid, sizeof(copy->uuid)) != disk->volume_id)
            continue;
        memcpy(disk->uuid, copy->uuid, sizeof(disk->uuid));
        memcpy(disk->label, copy->label, sizeof(disk->label) - 1);
        disk->created_seconds = copy->created_seconds;
        return true;
    }
    uuid_generate_random(disk->uuid);
    disk->created_seconds = time(NULL);
    return false;
}

static int rescue(struct checker *checker, const struct disk_super *copies, int code)
{
    struct super *super = &checker->super;
    /* A volume that has grown may have moved its journal, to where the volume used to end. */
    for (uint32_t copy = 0; copy < SUPER_COPIES; copy++)
        if (copies[copy].journal_block != HEADER_BLOCKS)
            try_journal_at(checker->dev, copies[copy].journal_block, super);
    for (uint64_t tried = 0, next = HEADER_BLOCKS; next > tried; next = super->disk.state.total_blocks) {
        try_journal_at(checker->dev, next, super);
        tried = next;
    }
    if (!has_guess(super) && code == -EBADMSG)
        return error_set(
            checker->error, code,
            "%s: both superblocks are damaged, and no journal was found; restore it from a backup",
            checker->dev->name);
    if (!has_guess(super))
        return code;

    checker->super_lost = true;
    const bool same = recover_identity(&super->disk, copies);
    report(checker, DESTROYING, "both superblocks are damaged; rebuild them from the journal%s",
           same ? "" : ", with a new UUID and no label");
    return 0;
}

int superblock_load(struct checker *checker)
{
    struct disk_super *copies = must_alloc_blocks(SUPER_COPIES);
    for (uint32_t copy = 0; copy < SUPER_COPIES; copy++)
        (void)read_what_remains(checker->dev, copy * SUPER_SPACING_BLOCKS, 1, &copies[copy]);

    int result = super_read(checker->dev, &checker->super, checker->error);
    if (result == 0 && (checker->super.disk.ro_compat_features & ~FORMAT_KNOWN_RO_COMPAT) != 0) {
        result =
            error_set(checker->error, -EPROTONOSUPPORT,
                      "%s: the volume has a newer format than this program can check; install a newer Ananke",
                      checker->dev->name);
    } else if (result == 0) {
        /* A copy that is merely behind is normal: power failed between the two writes. */
        for (uint32_t copy = 0; copy < SUPER_COPIES; copy++)
            if (super_check(&copies[copy]) != 0)
                report(checker, BAD_COPY,
                       "the superblock in block %" PRIu64 " is damaged; copy the other one",
                       copy * SUPER_SPACING_BLOCKS);
    } else if (result != -EPROTONOSUPPORT) {
        result = rescue(checker, copies, result);
    }
    free(copies);
    return result;
}
