/* Bad blocks. Whichever one goes bad, and however, a repair costs at most what was in that block. */
#include <stdlib.h>
#include <sys/stat.h>

#include "test/fsck/outcome.h"
#include "test/fsck/tour.h"
#include "util/crc.h"

enum role {
    UNUSED,
    SUPERBLOCK,
    RECORD,
    INNER,
    LEAF,
    DATA,
    ROLES,
};

enum harm {
    FLIPPED_BIT,
    ZEROED_SECTOR,
    ZEROED,
    MISDIRECTED, /* it holds another block's bytes */
    UNREADABLE,
    HARMS,
};

/* What the sample has where. */
static struct {
    struct dev *dev;
    struct table items;
    struct journal journal;
    enum role roles[VOLUME_MIN_BLOCKS];
    struct omap stakes; /* {block, ino}: the block holds something of that inode */
    uint32_t levels;
} sound;

static struct rng rng;

static void add_stake(uint64_t block, enum role role, uint64_t ino)
{
    sound.roles[block] = role;
    omap_put(&sound.stakes, (struct key){block, ino}, &sound);
}

static bool has_stake(uint64_t block, uint64_t ino)
{
    return omap_get(&sound.stakes, (struct key){block, ino});
}

static void survey_node(uint64_t block)
{
    struct disk_node *node = must_alloc_blocks(1);
    require_eq(dev_read(sound.dev, block, 1, node), 0);
    sound.roles[block] = INNER;
    sound.levels = (uint32_t)max_u64(sound.levels, node->level + 1U);
    for (uint32_t i = 0; i < node->count; i++) {
        if (node->level > 0)
            survey_node(node_child(node, i).block);
        else
            add_stake(block, LEAF, node_item(node, i)->key.high);
    }
    free(node);
}

static int survey_record(void *context, uint64_t number, const void *payload, uint64_t bytes, bool last)
{
    (void)context, (void)number, (void)last;
    const struct journal *journal = &sound.journal;
    struct record record;
    require_that(record_parse(payload, bytes, &record));
    for (uint64_t i = 0; i < divide_up(sizeof(struct journal_header) + bytes, BLOCK_BYTES); i++) {
        for (uint64_t at = 0; at < record.item_bytes;) {
            const struct item *item = (const void *)((const uint8_t *)record.items + at);
            add_stake(journal->first_block + (journal->head.offset + i) % journal->blocks, RECORD,
                      item->key.high);
            at += item_bytes(item);
        }
    }
    return 0;
}

static void decode(const struct item *map, struct place places[WINDOW_BLOCKS])
{
    const bool is_map = map && key_type(map->key) == ITEM_MAP;
    map_decode(is_map ? map->value : NULL, is_map ? map->value_bytes : 0, places);
}

static void survey(uint32_t crowd, uint64_t seed)
{
    if (sound.dev)
        dev_close(sound.dev);
    table_clear(&sound.items);
    omap_clear(&sound.stakes, NULL);
    memset(&sound, 0, sizeof(sound));
    rng = rng_from(seed);
    sound.dev = sample_create(&(struct sample){seed, crowd, .checkpoints = 6, .records = 6, .clean = true});
    sound.items = list_items(sound.dev);

    struct super super;
    require_eq(super_read(sound.dev, &super, NULL), 0);
    sound.roles[0] = sound.roles[SUPER_SPACING_BLOCKS] = SUPERBLOCK;
    survey_node(super.disk.state.root.block);
    sound.journal = super_journal(sound.dev, &super.disk);
    require_eq(journal_scan(&sound.journal, survey_record, NULL), 0);
    struct omap_cursor cursor;
    for (const struct item *item = omap_first(&sound.items.items, &cursor); item; item = omap_next(&cursor)) {
        struct place places[WINDOW_BLOCKS];
        decode(item, places);
        for (uint64_t i = 0; i < WINDOW_BLOCKS; i++)
            if (places[i].kind == RUN_STORED)
                add_stake(places[i].block, DATA, item->key.high);
    }
}

static uint64_t pick(enum role role)
{
    uint64_t block;
    do
        block = rng_below(&rng, VOLUME_MIN_BLOCKS);
    while (sound.roles[block] != role);
    return block;
}

/* Returns false if that happened to change nothing. */
static bool inflict(struct dev *dev, uint64_t block, enum harm harm)
{
    if (harm == UNREADABLE) {
        sim_dev_set_faults(dev, &(struct sim_faults){.unreadable_block = block, .unreadable_blocks = 1});
        return true;
    }
    uint8_t *bytes = must_alloc_blocks(1);
    require_eq(dev_read(dev, block, 1, bytes), 0);
    const uint32_t old_crc = crc32c(bytes, BLOCK_BYTES);
    if (harm == FLIPPED_BIT)
        bytes[rng_below(&rng, BLOCK_BYTES)] ^= 1U << rng_below(&rng, 8);
    else if (harm == ZEROED_SECTOR)
        memset(bytes + round_down(rng_below(&rng, BLOCK_BYTES), SIM_SECTOR_BYTES), 0, SIM_SECTOR_BYTES);
    else if (harm == ZEROED)
        memset(bytes, 0, BLOCK_BYTES);
    else
        require_eq(dev_read(dev, pick(LEAF), 1, bytes), 0);
    require_eq(dev_write(dev, block, 1, bytes), 0);
    require_eq(dev_flush(dev), 0);
    const bool changed = crc32c(bytes, BLOCK_BYTES) != old_crc;
    free(bytes);
    return changed;
}

/* Of an inode that had nothing in the block: only what follows from its neighbours' losses may differ. */
static bool is_spared(const struct item *old, const struct item *now, uint64_t block)
{
    if (items_equal(old, now) || key_type(old->key) == ITEM_NAME)
        return true;
    if (key_type(old->key) == ITEM_ENTRY)
        return has_stake(block, ((const struct disk_entry *)(const void *)old->value)->ino);
    if (key_type(old->key) == ITEM_ORPHAN)
        return has_stake(block, key_offset(old->key));
    if (key_type(old->key) != ITEM_INODE || !now)
        return false;
    const struct disk_inode *before = (const void *)old->value;
    struct disk_inode after = *(const struct disk_inode *)(const void *)now->value;
    after.nlink = before->nlink;
    after.directory = before->directory;
    return memcmp((const void *)before, (const void *)&after, sizeof(after)) == 0;
}

/* Of a file that had: each block is as it was or marked as lost, unless the report says that it is a hole. */
static bool is_honest(const struct item *old, const struct table *after, const struct outcome *outcome)
{
    const uint64_t ino = old->key.high;
    const struct item *content = omap_get(&after->items, item_key(ino, ITEM_CONTENT, 0));
    const uint64_t size = content ? ((const struct disk_content *)(const void *)content->value)->size : 0;
    struct place was[WINDOW_BLOCKS];
    struct place now[WINDOW_BLOCKS];
    decode(old, was);
    decode(omap_get(&after->items, old->key), now);
    for (uint64_t i = 0; i < WINDOW_BLOCKS; i++) {
        const bool inside = key_offset(old->key) * WINDOW_BYTES + i * BLOCK_BYTES < size;
        if (was[i].kind == RUN_STORED && inside && now[i].kind != RUN_LOST && now[i].crc != was[i].crc &&
            ino != ORPHAN_INO && !(ino == SPARSE_INO && strstr(outcome->text, "will read as zeros")))
            return false;
    }
    return true;
}

static void try_harm(uint64_t block, enum harm harm)
{
    const enum role role = sound.roles[block];
    struct dev *dev = sim_dev_clone(sound.dev);
    if (rng_percent(&rng, 50))
        forget_history(dev);
    const bool changed = inflict(dev, block, harm);
    const struct outcome *outcome = require_repair(dev);
    /* A record's checksum does not cover its padding. */
    require(outcome->result.problems > 0 || !changed || role == UNUSED ||
                (role == RECORD && has_items(dev, &sound.items)),
            "harm %d to block %" PRIu64 " went unnoticed", harm, block);

    struct table after = list_items(dev);
    struct omap_cursor cursor;
    for (const struct item *old = omap_first(&sound.items.items, &cursor); old; old = omap_next(&cursor)) {
        /* The loss of a record takes its files back to how they were before it. */
        const bool fair = has_stake(block, old->key.high)
                              ? role == RECORD || is_honest(old, &after, outcome)
                              : is_spared(old, omap_get(&after.items, old->key), block);
        require(fair, "harm %d to block %" PRIu64 " cost an item of type %d of inode %" PRIu64 ":%s", harm,
                block, key_type(old->key), old->key.high, outcome->text);
    }
    if (role == UNUSED || role == SUPERBLOCK || role == INNER || strstr(outcome->text, "whole again"))
        require(has_items(dev, &sound.items), "block %" PRIu64 " brought back old items:%s", block,
                outcome->text);
    table_clear(&after);
    dev_close(dev);
}

/* A superblock cannot move, so fsck reports its sector until the device remaps it. The other copy serves. */
static void try_unreadable_superblock(uint64_t block)
{
    struct sim_mount mount;
    struct dev *dev = sim_dev_clone(sound.dev);
    inflict(dev, block, UNREADABLE);
    require_said(run_checker(dev, (struct check_options){.mode = CHECK_REPAIR}), "copy the other one");
    sim_mount(&mount, dev);
    sim_create(&mount, ROOT, "new", S_IFREG | 0644);
    sim_unmount(&mount);
    sim_dev_set_faults(dev, &(struct sim_faults){0});
    require_sound(dev);
    require_that(find_path(dev, "new") != 0);
    dev_close(dev);
}

static void try_block(uint64_t block, enum harm harm)
{
    if (sound.roles[block] == SUPERBLOCK && harm == UNREADABLE)
        try_unreadable_superblock(block);
    else
        try_harm(block, harm);
}

/* Each block in use gets one kind of harm. In a soak it gets every kind, and each unused block gets one. */
START_TEST(one_bad_block_costs_at_most_what_it_held)
{
    survey(20, test_seed());
    uint64_t trials = 0;
    for (uint64_t block = 0; block < VOLUME_MIN_BLOCKS; block++) {
        const enum role role = sound.roles[block];
        if (role == UNUSED && !rng_percent(&rng, test_scaled(1, 100)))
            continue;
        const enum harm chosen = rng_below(&rng, HARMS);
        for (enum harm harm = 0; harm < HARMS; harm++) {
            if (harm == chosen || role == SUPERBLOCK || (role != UNUSED && test_soaking())) {
                try_block(block, harm);
                trials++;
            }
        }
    }
    if (test_soaking())
        test_note("%" PRIu64 " bad blocks in a tree of %" PRIu32 " levels", trials, sound.levels);
}
END_TEST

START_TEST(the_same_holds_in_a_deeper_tree)
{
    survey(500, test_seed());
    require_eq(sound.levels, 3);
    uint64_t trials = 0;
    for (enum harm harm = 0; harm < HARMS; harm++) {
        for (uint64_t i = 0; i < test_scaled(3, VOLUME_MIN_BLOCKS); i++) {
            const uint64_t block = test_soaking() ? i : pick(RECORD + i);
            if (sound.roles[block] != UNUSED) {
                try_block(block, harm);
                trials++;
            }
        }
    }
    if (test_soaking())
        test_note("%" PRIu64 " bad blocks in a tree of %" PRIu32 " levels", trials, sound.levels);
}
END_TEST

START_TEST(many_bad_blocks_still_leave_a_sound_volume)
{
    for (uint64_t round = 0; round < test_scaled(5, 1000); round++) {
        survey(60, test_seed() + round);
        for (uint64_t i = rng_between(&rng, 2, 30); i > 0; i--)
            inflict(sound.dev, pick(rng_between(&rng, RECORD, DATA)), rng_below(&rng, UNREADABLE));
        require_repair(sound.dev);
    }
}
END_TEST

struct interruption {
    struct table outcome; /* of a repair that runs to its end */
    uint64_t cuts;
};

/* A stand-in's times are those of the repair, so this compares all items but the inodes. */
static void cut_power_and_repair(struct dev *dev, void *context)
{
    struct interruption *interruption = context;
    struct dev *cut = sim_dev_clone(dev);
    sim_dev_cut_power(cut, rng_next(&rng));
    const struct outcome *outcome = require_repair(cut);
    struct table items = list_items(cut);
    require(items.items.count == interruption->outcome.items.count, "a second try differs:%s", outcome->text);
    struct omap_cursor cursor;
    for (const struct item *item = omap_first(&items.items, &cursor); item; item = omap_next(&cursor))
        require(key_type(item->key) == ITEM_INODE ||
                    items_equal(item, omap_get(&interruption->outcome.items, item->key)),
                "a second try differs:%s", outcome->text);
    interruption->cuts++;
    table_clear(&items);
    dev_close(cut);
}

START_TEST(a_repair_can_be_cut_short_at_any_write_and_run_again)
{
    for (uint64_t round = 0; round < test_scaled(1, 100); round++) {
        survey(20, test_seed() + round);
        inflict(sound.dev, pick(SUPERBLOCK + _i), ZEROED);
        struct dev *whole = sim_dev_clone(sound.dev);
        require_repair(whole);
        struct interruption interruption = {list_items(whole), 0};
        sim_dev_observe(sound.dev, cut_power_and_repair, &interruption);
        require_eq(check_volume(sound.dev, &(struct check_options){.mode = CHECK_REPAIR},
                                &(struct check_result){0}, NULL),
                   0);
        require_that(interruption.cuts >= 4);
        table_clear(&interruption.outcome);
        dev_close(whole);
    }
}
END_TEST

enum setback {
    NO_SETBACK,
    NOT_REPAIRED,
    NOT_ERASED, /* only the old journal, after the repair */
    SETBACKS,
};

/* Every failure is reported, and another try finishes the job. */
static enum setback repair_under(struct sim_faults faults)
{
    struct dev *dev = sim_dev_clone(sound.dev);
    sim_dev_cut_power(dev, rng_next(&rng));
    sim_dev_set_faults(dev, &faults);
    const struct outcome *outcome = run_checker(dev, (struct check_options){.mode = CHECK_REPAIR});
    const enum setback setback = sim_dev_counts(dev).failures == 0 ? NO_SETBACK
                                 : outcome->status == 0            ? NOT_ERASED
                                                                   : NOT_REPAIRED;
    require_eq(outcome->result.repaired, setback != NOT_REPAIRED);
    if (setback != NO_SETBACK)
        require_said(outcome, setback == NOT_ERASED ? "cannot be erased" : "cannot write the repair");
    sim_dev_set_faults(dev, &(struct sim_faults){0});
    sim_dev_cut_power(dev, rng_next(&rng));
    if (setback == NOT_REPAIRED)
        require_repair(dev);
    require_sound(dev);
    require_that(has_items(dev, &sound.items));
    dev_close(dev);
    return setback;
}

START_TEST(any_write_or_flush_of_a_repair_may_fail)
{
    survey(20, test_seed());
    inflict(sound.dev, pick(INNER), ZEROED);
    const struct sim_counts before = sim_dev_counts(sound.dev);
    uint64_t seen[SETBACKS] = {0};
    for (uint64_t change = before.writes + before.flushes + 1; seen[NO_SETBACK] == 0; change++)
        seen[repair_under((struct sim_faults){.failing_change = change})]++;
    require_that(seen[NOT_REPAIRED] > 0 && seen[NOT_ERASED] > 0);
}
END_TEST

START_TEST(a_device_that_fails_at_times_loses_nothing_more)
{
    survey(20, test_seed());
    inflict(sound.dev, pick(INNER), ZEROED);
    for (uint64_t round = 0; round < test_scaled(10, 1000); round++)
        repair_under((struct sim_faults){.write_percent = (uint32_t)rng_below(&rng, 40),
                                         .flush_percent = (uint32_t)rng_below(&rng, 40)});
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("blocks");
    test_add_case(suite, one_bad_block_costs_at_most_what_it_held, 1);
    test_add_case(suite, the_same_holds_in_a_deeper_tree, 1);
    test_add_case(suite, many_bad_blocks_still_leave_a_sound_volume, 1);
    test_add_case(suite, a_repair_can_be_cut_short_at_any_write_and_run_again, ROLES - SUPERBLOCK);
    test_add_case(suite, any_write_or_flush_of_a_repair_may_fail, 1);
    test_add_case(suite, a_device_that_fails_at_times_loses_nothing_more, 1);
    return suite;
}
