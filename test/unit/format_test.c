/* The parts of the store that need no open volume: items, maps, nodes and superblocks. */
#include <signal.h>
#include <stdlib.h>

#include "fs/store/cache.h"
#include "fs/store/map.h"
#include "fs/store/super.h"
#include "test/support/require.h"
#include "test/support/sim_volume.h"
#include "util/crc.h"

#define NODE_ITEMS 20
#define VOLUME 9

static const struct node_pointer self = {700, 3};
static _Alignas(BLOCK_BYTES) uint8_t node_block[2 * BLOCK_BYTES];
static struct disk_node *const node = (void *)node_block;

static struct key node_key(uint64_t half_position)
{
    return item_key(2, ITEM_SYMLINK, half_position);
}

/* Its keys are the odd ones. */
static void make_node(void)
{
    uint64_t items[BLOCK_BYTES / sizeof(uint64_t)];
    uint64_t bytes = 0;
    for (uint64_t i = 0; i < NODE_ITEMS; i++)
        bytes +=
            item_make((void *)((uint8_t *)items + bytes), node_key(2 * i + 1), "twenty bytes of text", i);
    node_make(node, VOLUME, self, 0, items, NODE_ITEMS);
}

START_TEST(an_item_is_valid_only_whole_and_in_the_shape_of_its_type)
{
    uint64_t space[ITEM_MAX_BYTES / sizeof(uint64_t)] = {0};
    struct item *item = (void *)space;
    const uint64_t bytes = item_make(item, node_key(0), "hello", 5);
    ck_assert(item_is_valid(item, bytes));
    ck_assert(!item_is_valid(item, bytes - 1));
    for (uint64_t bit = 0; bit < 8 * bytes; bit++) {
        space[bit / 64] ^= UINT64_C(1) << bit % 64;
        require_that(!item_is_valid(item, sizeof(space)));
        space[bit / 64] ^= UINT64_C(1) << bit % 64;
    }
    static const enum item_type shaped[] = {ITEM_INODE, ITEM_CONTENT, ITEM_ENTRY,
                                            ITEM_NAME,  ITEM_MAP,     ITEM_FREE};
    for (size_t i = 0; i < ARRAY_COUNT(shaped); i++) {
        item_make(item, item_key(2, shaped[i], 0), "hello", 5);
        ck_assert(item_is_intact(item, bytes) && !item_is_valid(item, bytes));
    }
}
END_TEST

START_TEST(a_table_keeps_the_newest_item_and_counts_its_bytes)
{
    struct table older = {0};
    struct table newer = {0};
    table_set(&older, node_key(1), "replaced", 8);
    table_set(&older, node_key(2), "kept", 4);
    table_delete(&newer, node_key(1));
    table_absorb(&older, &newer);
    ck_assert(item_is_deleted(omap_get(&older.items, node_key(1))));
    ck_assert_uint_eq(older.bytes, item_size(0) + item_size(4));
    ck_assert_uint_eq(newer.items.count, 0);
    table_clear(&older);
}
END_TEST

START_TEST(any_window_survives_encoding)
{
    struct rng rng = rng_from(test_seed());
    for (uint32_t round = 0; round < 3000; round++) {
        struct place places[WINDOW_BLOCKS] = {0};
        enum run_kind kind = RUN_STORED;
        uint64_t block = HEADER_BLOCKS;
        for (size_t i = 0; i < WINDOW_BLOCKS; i++, block++) {
            if (rng_percent(&rng, round % 101)) {
                kind = (enum run_kind)rng_between(&rng, RUN_HOLE, RUN_LOST);
                block = rng_between(&rng, HEADER_BLOCKS, VOLUME_MAX_BLOCKS - WINDOW_BLOCKS);
            }
            places[i] = kind == RUN_STORED ? (struct place){block, (uint32_t)rng_next(&rng), kind}
                                           : (struct place){.kind = kind};
        }
        uint8_t value[MAP_MAX_BYTES];
        struct place decoded[WINDOW_BLOCKS];
        const uint64_t bytes = map_encode(places, value);
        require_that(bytes == 0 || (map_is_valid(value, bytes) && !map_is_valid(value, bytes - 1)));
        map_decode(value, bytes, decoded);
        for (size_t i = 0; i < WINDOW_BLOCKS; i++)
            require_that(place_equal(&decoded[i], &places[i]));
    }
}
END_TEST

START_TEST(a_node_ranks_keys_at_and_between_its_items)
{
    make_node();
    for (uint64_t i = 0; i <= 2 * NODE_ITEMS; i++)
        require_eq(node_rank(node, node_key(i)), (i + 1) / 2);
}
END_TEST

START_TEST(a_stale_misplaced_foreign_or_damaged_node_is_invalid)
{
    make_node();
    ck_assert(node_is_valid(node, VOLUME, self));
    ck_assert(!node_is_valid(node, VOLUME, (struct node_pointer){self.block, self.generation + 1}));
    ck_assert(!node_is_valid(node, VOLUME, (struct node_pointer){self.block + 1, self.generation}));
    ck_assert(!node_is_valid(node, VOLUME + 1, self));
    for (size_t i = 0; i < BLOCK_BYTES; i++) {
        node_block[i] ^= 1;
        require_that(!node_is_valid(node, VOLUME, self));
        node_block[i] ^= 1;
    }
}
END_TEST

START_TEST(a_search_that_meets_a_corrupt_item_ends_the_process)
{
    make_node();
    node_block[node->offsets[7] + offsetof(struct item, key.low)] ^= 0x40;
    log_open("test", LOG_TO_NOWHERE);
    node_rank(node, node_key(2 * 7 + 1));
}
END_TEST

START_TEST(the_cache_tells_generations_apart_and_evicts_the_coldest)
{
    struct cache *cache = cache_create(0);
    make_node();
    cache_put(cache, node);
    ck_assert_ptr_null(cache_get(cache, (struct node_pointer){self.block, self.generation + 1}));
    for (uint64_t i = 1; i <= 100; i++) {
        node->self.block = self.block + i;
        cache_put(cache, node);
        require_that(cache_get(cache, self) != NULL);
    }
    ck_assert_ptr_null(cache_get(cache, (struct node_pointer){self.block + 1, self.generation}));
    cache_destroy(cache);
}
END_TEST

START_TEST(either_superblock_is_enough_and_mends_the_other)
{
    struct dev *dev = sim_volume_create(VOLUME_MIN_BLOCKS, test_seed());
    struct super super;
    for (uint64_t copy = 0; copy < SUPER_COPIES; copy++) {
        sim_dev_flip_bit(dev, copy * SUPER_SPACING_BLOCKS, 999);
        ck_assert_int_eq(super_read(dev, &super, NULL), 0);
        ck_assert_uint_eq(super.weaker_copy, copy);
        ck_assert_int_eq(super_write(dev, &super), 0);
    }
    for (uint64_t copy = 0; copy < SUPER_COPIES; copy++)
        sim_dev_flip_bit(dev, copy * SUPER_SPACING_BLOCKS, 999);
    ck_assert_int_eq(super_read(dev, &super, NULL), -EBADMSG);
    dev_close(dev);
}
END_TEST

START_TEST(a_newer_format_in_either_copy_is_refused)
{
    struct dev *dev = sim_volume_create(VOLUME_MIN_BLOCKS, test_seed());
    struct disk_super *disk = (void *)node_block;
    const uint64_t block = (uint64_t)_i * SUPER_SPACING_BLOCKS;
    ck_assert_int_eq(dev_read(dev, block, 1, disk), 0);
    disk->version += _i;
    disk->incompat_features |= (uint64_t)(1 - _i) << 63;
    seal_set(disk, sizeof(*disk));
    ck_assert_int_eq(dev_write(dev, block, 1, disk), 0);
    struct super super;
    ck_assert_int_eq(super_read(dev, &super, NULL), -EPROTONOSUPPORT);
    dev_close(dev);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("format");
    tcase_add_test(tests, an_item_is_valid_only_whole_and_in_the_shape_of_its_type);
    tcase_add_test(tests, a_table_keeps_the_newest_item_and_counts_its_bytes);
    tcase_add_test(tests, any_window_survives_encoding);
    tcase_add_test(tests, a_node_ranks_keys_at_and_between_its_items);
    tcase_add_test(tests, a_stale_misplaced_foreign_or_damaged_node_is_invalid);
    tcase_add_test_raise_signal(tests, a_search_that_meets_a_corrupt_item_ends_the_process, SIGABRT);
    tcase_add_test(tests, the_cache_tells_generations_apart_and_evicts_the_coldest);
    tcase_add_test(tests, either_superblock_is_enough_and_mends_the_other);
    tcase_add_loop_test(tests, a_newer_format_in_either_copy_is_refused, 0, SUPER_COPIES);
    Suite *suite = suite_create("format");
    suite_add_tcase(suite, tests);
    return suite;
}
