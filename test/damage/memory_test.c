/*
 * Damage to the core's memory: to each page of the region that is in use, and to each piece of cached
 * metadata. A soak tries them all, and the quick test a few.
 */
#include <setjmp.h>
#include <signal.h>

#include "fs/core/file.h"
#include "test/damage/scene.h"
#include "test/model/rollback.h"

#define SCANNED_REFS_BYTES (64 * KIB)

enum {
    QUICK_CASES = 10,
    MAX_TARGETS = 4096,
    METADATA_DAMAGE_BYTES = 64,
};

static struct scene scene;

/* ---- Carrying on after the core has ended itself ---- */

static sigjmp_buf successor;
static uint32_t restarts;

static void on_fatal_signal(int number)
{
    siglongjmp(successor, number);
}

/* Reads all, commits all and reads it again. Returns how many inodes give EIO. */
static uint64_t use_everything(void)
{
    signal(SIGABRT, on_fatal_signal);
    signal(SIGSEGV, on_fatal_signal);
    if (sigsetjmp(successor, true) != 0) {
        require(++restarts == 1, "the successor dies too");
        scene.copy.fs = NULL;
        sim_crash(&scene.copy);
    }
    if (scene.copy.recovery.log_lost)
        return 0;
    const uint64_t unreadable = scene_compare(&scene);
    require_eq(fs_sync_all(scene.copy.fs), unreadable > 0 ? -EIO : 0);
    require_eq(fs_checkpoint(scene.copy.fs), 0);
    require_eq(scene_compare(&scene), unreadable);
    return unreadable;
}

/* ---- The region ---- */

struct area_damage {
    enum region_area area;
    enum region_area twin;
    uint64_t offset;
    uint64_t bytes;
    bool while_running; /* or else between two daemons */
};

static void strike(const struct area_damage *damage, bool both)
{
    if (damage->while_running)
        sim_crash(&scene.copy);
    sim_region_damage(&scene.copy.region, damage->area, damage->offset, damage->bytes);
    if (both)
        sim_region_damage(&scene.copy.region, damage->twin, damage->offset, damage->bytes);
    if (!damage->while_running)
        sim_crash(&scene.copy);
}

/* Once a successor has mended it, the same place in the other copy can go too. */
static enum verdict damage_one_copy(const void *argument)
{
    const struct area_damage *damage = argument;
    strike(damage, false);
    if (!damage->while_running)
        strike(&(struct area_damage){damage->twin, damage->area, damage->offset, damage->bytes, false},
               false);
    require_eq(use_everything(), 0);
    require_that(!scene.copy.recovery.log_lost && restarts == 0);
    sim_crash(&scene.copy);
    require_that(!scene.copy.recovery.log_lost);
    scene_remount(&scene, 0);
    require_eq(scene_compare(&scene), 0);
    return MENDED;
}

static void require_fallen_back(void)
{
    struct sim_mount *lost = &scene.copy;
    struct model *model = &scene.run.model;
    require_that(lost->region.gauges->log_lost);
    for (size_t i = 0; i < model->count; i++)
        require_eq(fs_fsync(lost->fs, model->histories[i].ino), -EIO);
    require_eq(sim_try(lost, (struct fs_request){.kind = OP_SETATTR, .ino = FS_ROOT_INO}, NULL), -EIO);
    sim_crash(lost);
    require_that(lost->recovery.log_lost);
    require_eq(fs_finish(lost->fs, &lost->error), -EIO);

    struct sim_mount next;
    struct error error;
    sim_mount(&next, sim_dev_clone(lost->dev));
    require(model_roll_back(model, next.fs, &error) == 0, "%s", error.text);
    for (size_t i = 0; i < model->count; i++)
        if (node_is_alive(model->histories[i].newest))
            require(compare_node(lost->fs, model->histories[i].newest, &error) == 0, "%s", error.text);
}

static enum verdict damage_both_copies(const void *damage)
{
    strike(damage, true);
    require_eq(use_everything(), 0);
    if (!scene.copy.recovery.log_lost)
        return UNNOTICED;
    require_fallen_back();
    return REFUSED;
}

/* Without its count an inode stays until the unmount, which is all that is lost. */
static enum verdict damage_both_counts(const void *damage)
{
    strike(damage, true);
    sim_crash(&scene.copy);
    require_eq(fs_sync_all(scene.copy.fs), 0);
    scene.dead_may_linger = true;
    require_eq(scene_compare(&scene), 0);
    scene.dead_may_linger = false;
    scene_remount(&scene, 0);
    require_eq(scene_compare(&scene), 0);
    return MENDED;
}

/* One byte, so that it belongs to one file at most. That file alone fails, in reads and in fsync. */
static enum verdict damage_dirty_data(const void *damage)
{
    strike(damage, false);
    const uint64_t unreadable = use_everything();
    require_that(unreadable <= 1 && restarts == 0);
    const struct model *model = &scene.run.model;
    uint64_t named = 0;
    for (size_t i = 0; i < model->count; i++) {
        const struct node *node = model->histories[i].newest;
        if (!node_is_alive(node) || !node->content)
            continue;
        const int result = compare_node(scene.copy.fs, node, NULL);
        require_eq(fs_fsync(scene.copy.fs, node->stat.ino), result);
        named += result != 0 && node->stat.nlink > 0;
    }
    scene_remount(&scene, named);
    require_eq(scene_compare(&scene), named);
    return unreadable > 0 ? REPORTED : UNNOTICED;
}

static const struct {
    const char *name;
    enum region_area area;
    enum region_area twin;
    trial *trial;
    enum verdict expected; /* at least once */
} areas[] = {
    {"p-log, primary", REGION_LOG, REGION_LOG_REPLICA, damage_one_copy, MENDED},
    {"p-log, replica", REGION_LOG_REPLICA, REGION_LOG, damage_one_copy, MENDED},
    {"p-log, both copies", REGION_LOG, REGION_LOG_REPLICA, damage_both_copies, REFUSED},
    {"notes, primary", REGION_NOTES, REGION_NOTES_REPLICA, damage_one_copy, MENDED},
    {"notes, replica", REGION_NOTES_REPLICA, REGION_NOTES, damage_one_copy, MENDED},
    {"references, primary", REGION_REFS, REGION_REFS_REPLICA, damage_one_copy, MENDED},
    {"references, replica", REGION_REFS_REPLICA, REGION_REFS, damage_one_copy, MENDED},
    {"references, both copies", REGION_REFS, REGION_REFS_REPLICA, damage_both_counts, MENDED},
    {"dirty data", REGION_DIRTY, REGION_DIRTY, damage_dirty_data, REPORTED},
};

static size_t find_used_pages(enum region_area area, uint64_t offsets[MAX_TARGETS])
{
    static const uint8_t zeros[BLOCK_BYTES];
    const struct region *region = &scene.run.mount.region;
    const uint64_t bytes = area == REGION_DIRTY ? region->gauges->dirty_bytes
                           : area == REGION_REFS || area == REGION_REFS_REPLICA
                               ? SCANNED_REFS_BYTES
                               : region_area_bytes(region, area);
    size_t count = 0;
    for (uint64_t offset = 0; offset < bytes; offset += BLOCK_BYTES)
        if (memcmp((uint8_t *)region_area(region, area) + offset, zeros, BLOCK_BYTES) != 0)
            offsets[count++] = offset;
    return count;
}

/* The quick test goes on past its sample until it has seen what is expected. */
static bool is_enough(uint64_t cases, const uint64_t counts[VERDICTS], enum verdict expected)
{
    return !test_soaking() && cases >= QUICK_CASES && counts[expected] > 0;
}

START_TEST(damage_to_the_region_is_mended_or_reported)
{
    uint64_t counts[VERDICTS] = {0};
    for (uint64_t seed = test_seed(); seed < test_seed() + test_scaled(1, 3); seed++) {
        scene_open(&scene, seed);
        struct rng rng = rng_from(seed);
        uint64_t offsets[MAX_TARGETS];
        const size_t pages = find_used_pages(areas[_i].area, offsets);
        const size_t first = rng_below(&rng, pages);
        for (size_t i = 0; i < 2 * pages && !is_enough(i, counts, areas[_i].expected); i++) {
            const bool one_byte = areas[_i].area == REGION_DIRTY;
            const struct area_damage damage = {areas[_i].area, areas[_i].twin,
                                               offsets[(first + i / 2) % pages] +
                                                   (one_byte ? rng_below(&rng, BLOCK_BYTES) : 0),
                                               one_byte ? 1 : BLOCK_BYTES, i % 2};
            counts[scene_try(
                &scene, areas[_i].trial, &damage,
                test_text("offset %" PRIu64 ", running %d", damage.offset, damage.while_running))]++;
        }
        scene_close(&scene);
    }
    report_verdicts(areas[_i].name, counts);
    require_that(counts[areas[_i].expected] > 0);
}
END_TEST

/* ---- Cached metadata ---- */

static struct target {
    const void *start;
    size_t bytes;
} targets[MAX_TARGETS];
static size_t target_count;

static void add_target(const void *start, size_t bytes)
{
    require_that(target_count < MAX_TARGETS);
    targets[target_count++] = (struct target){start, bytes};
}

static void add_items(const struct table *table)
{
    struct omap_cursor cursor;
    for (const struct item *item = omap_first(&table->items, &cursor); item; item = omap_next(&cursor))
        add_target(item, item_bytes(item));
}

static void add_nodes(struct cache *cache, struct node_pointer pointer)
{
    const struct disk_node *node = cache_get(cache, pointer);
    if (!node)
        return;
    add_target(node, BLOCK_BYTES);
    add_target(node, sizeof(*node));
    for (uint32_t i = 0; node->level > 0 && i < node->count; i++)
        add_nodes(cache, node_child(node, i));
}

static void find_targets(void)
{
    sim_crash(&scene.copy);
    scene_compare(&scene); /* which fills the cache */
    struct fs *fs = scene.copy.fs;
    target_count = 0;
    add_target(&fs->backlog, sizeof(fs->backlog));
    add_target(&fs->store.state, sizeof(fs->store.state));
    add_target(&fs->store.journal, sizeof(fs->store.journal));
    add_target(&fs->store.super.disk, sizeof(fs->store.super.disk));
    add_items(&fs->store.open);
    add_items(&fs->store.journaled);
    add_nodes(fs->store.tree.cache, fs->store.tree.root);
    struct omap_cursor files;
    for (const struct file *file = omap_first(&fs->files, &files); file; file = omap_next(&files)) {
        add_target(file, sizeof(*file));
        for (const struct piece *piece = layer_seek(&file->live.layer, 0); piece;
             piece = layer_seek(&file->live.layer, piece->end))
            add_target(piece, sizeof(*piece));
    }
}

static enum verdict damage_metadata(const void *argument)
{
    const uint64_t index = *(const uint64_t *)argument;
    struct rng rng = rng_from(index);
    find_targets();
    const struct target *target = &targets[index];
    const size_t offset = rng_below(&rng, target->bytes);
    const size_t end = min_u64(target->bytes, offset + (rng_percent(&rng, 50) ? 1 : METADATA_DAMAGE_BYTES));
    for (size_t i = offset; i < end; i++)
        ((uint8_t *)target->start)[i] ^= 0xff;
    require_eq(use_everything(), 0);
    require_that(!scene.copy.recovery.log_lost);
    sim_crash(&scene.copy);
    scene_remount(&scene, 0);
    require_eq(scene_compare(&scene), 0);
    return restarts > 0 ? MENDED : UNNOTICED;
}

static size_t count_targets(void)
{
    scene.copy.dev = sim_dev_clone(scene.run.mount.dev);
    sim_region_copy(&scene.copy.region, &scene.run.mount.region);
    find_targets();
    fs_destroy(scene.copy.fs);
    scene.copy.fs = NULL;
    dev_close(scene.copy.dev);
    return target_count;
}

START_TEST(damage_to_cached_metadata_ends_the_core_before_it_does_harm)
{
    uint64_t counts[VERDICTS] = {0};
    scene_open(&scene, test_seed());
    const size_t count = count_targets();
    for (uint64_t i = 0; i < count; i += test_scaled(count / 40, 1))
        counts[scene_try(&scene, damage_metadata, &i, test_text("target %" PRIu64, i))]++;
    scene_close(&scene);
    report_verdicts("cached metadata", counts);
    require_that(counts[MENDED] > 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("memory");
    test_add_case(suite, damage_to_the_region_is_mended_or_reported, ARRAY_COUNT(areas));
    test_add_case(suite, damage_to_cached_metadata_ends_the_core_before_it_does_harm, 1);
    return suite;
}
