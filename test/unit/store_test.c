/* The store against an array of versions, one for each key. Version 0 means that there is no item. */
#include "fs/store/store.h"
#include "test/support/require.h"
#include "test/support/sim_volume.h"

#define KEYS 6000
#define VOLUME_BLOCKS (32 * MIB / BLOCK_BYTES)
#define CACHE_BYTES (64 * BLOCK_BYTES)

static struct store store;
static struct rng rng;
static uint32_t current[KEYS];
static uint32_t committed[KEYS];

static struct key key_at(uint64_t rank)
{
    return item_key(2 + rank / 4, ITEM_SYMLINK, rank % 4);
}

static uint64_t value_of(uint32_t version, uint8_t value[ITEM_MAX_VALUE_BYTES])
{
    struct rng stream = rng_from(version);
    const uint64_t bytes = rng_between(&stream, 0, version % 2 ? 100 : ITEM_MAX_VALUE_BYTES);
    rng_fill(&stream, value, bytes);
    return bytes;
}

static void open_store(struct store *opened, struct dev *dev)
{
    struct error error;
    store_init(opened, dev, CACHE_BYTES);
    guard_lock(&opened->guard);
    require(store_open(opened, &(struct store_opening){0}, &error) == 0, "%s", error.text);
}

static void close_store(struct store *opened)
{
    guard_unlock(&opened->guard);
    store_destroy(opened);
    dev_close(opened->dev);
}

static void set_up(void)
{
    rng = rng_from(test_seed());
    open_store(&store, sim_volume_create(VOLUME_BLOCKS, test_seed()));
}

static void tear_down(void)
{
    close_store(&store);
}

static bool holds(struct store *opened, const uint32_t *versions)
{
    const struct item *item = NULL;
    struct key from = key_at(0);
    for (uint64_t rank = 0; rank < KEYS; rank++) {
        if (versions[rank] == 0)
            continue;
        uint8_t value[ITEM_MAX_VALUE_BYTES];
        const uint64_t bytes = value_of(versions[rank], value);
        if (store_seek(opened, from, key_at(KEYS), &item) != 0 || !key_equal(item->key, key_at(rank)) ||
            item->value_bytes != bytes || memcmp(item->value, value, bytes) != 0)
            return false;
        from = key_next(item->key);
    }
    return store_seek(opened, from, key_at(KEYS), &item) == -ENOENT;
}

static void edit(uint64_t rank, bool present)
{
    uint8_t value[ITEM_MAX_VALUE_BYTES];
    current[rank] = present ? (uint32_t)rng_between(&rng, 1, UINT32_MAX) : 0;
    if (present)
        table_set(&store.open, key_at(rank), value, value_of(current[rank], value));
    else
        table_delete(&store.open, key_at(rank));
}

static void edit_at_random(void)
{
    const uint32_t present_percent = (uint32_t[]){0, 3, 50, 100, 100}[rng_below(&rng, 5)];
    const uint64_t stride = rng_percent(&rng, 60) ? 1 : rng_below(&rng, KEYS);
    uint64_t rank = rng_below(&rng, KEYS);
    for (uint64_t count = rng_below(&rng, rng_percent(&rng, 50) ? 10 : 1000); count > 0; count--)
        edit((rank += stride) % KEYS, rng_percent(&rng, present_percent));
}

static void finish_txn(struct txn *txn)
{
    require_eq(txn_prepare(txn, NULL, 0), 0);
    while (txn_write(txn, NULL, 0) != 0)
        continue;
    txn_install(txn);
    txn_end(txn);
    memcpy(committed, current, sizeof(committed));
}

static void begin_txn(struct txn *txn)
{
    store_seal(&store);
    while (txn_begin(&store, txn) != 0)
        txn_end(txn);
}

static void commit(void)
{
    struct txn txn;
    begin_txn(&txn);
    finish_txn(&txn);
    while (journal_used_blocks(&store.journal) > store.journal.blocks / 2)
        store_checkpoint(&store, 0);
}

/* With no file data, every block is the header's, the journal's, the tree's or free. */
static void require_no_leak(struct store *opened)
{
    const struct disk_state *state = store_state(opened);
    const struct key last = item_key(VOLUME_ID, ITEM_FREE, KEY_MAX_OFFSET);
    const struct item *item = NULL;
    uint64_t listed = 0;
    for (struct key from = item_key(VOLUME_ID, ITEM_FREE, 0); store_seek(opened, from, last, &item) == 0;
         from = key_next(item->key))
        listed += *(const uint64_t *)(const void *)item->value;
    require_eq(listed, state->free_blocks);
    require_eq(HEADER_BLOCKS + opened->journal.blocks + state->tree_blocks + listed, state->total_blocks);
}

static void cut_and_reopen(struct dev *dev, void *context)
{
    if (!rng_percent(context, 20))
        return;
    struct dev *survivor = sim_dev_clone(dev);
    struct store reopened;
    sim_dev_cut_power(survivor, rng_next(context));
    open_store(&reopened, survivor);
    require_that(holds(&reopened, committed) || holds(&reopened, current));
    require_no_leak(&reopened);
    close_store(&reopened);
}

/* The second run has a device that fails writes and flushes. */
START_TEST(agrees_with_an_array_through_commits_checkpoints_and_power_cuts)
{
    struct rng cuts = rng_from(~test_seed());
    store.discard = true;
    sim_dev_observe(store.dev, cut_and_reopen, &cuts);
    sim_dev_set_faults(store.dev, &(struct sim_faults){.write_percent = 3 * _i, .flush_percent = 20 * _i});
    for (uint64_t round = 0; round < test_scaled(40, 3000); round++) {
        edit_at_random();
        require_that(holds(&store, current));
        commit();
        if (rng_percent(&rng, 50))
            require_that(store_checkpoint(&store, 0) == 0 || _i == 1);
        require_no_leak(&store);
    }
}
END_TEST

START_TEST(an_emptied_tree_gives_its_nodes_back)
{
    for (int present = 1; present >= 0; present--) {
        for (uint64_t rank = 0; rank < KEYS; rank++) {
            edit(rank, present);
            if (rank % 500 == 499)
                commit();
        }
        ck_assert_int_eq(store_checkpoint(&store, 0), 0);
        ck_assert(holds(&store, current));
        ck_assert(present ? store.state.tree_blocks > 300 : store.state.tree_blocks <= 2);
    }
    require_no_leak(&store);
}
END_TEST

START_TEST(a_released_block_is_not_reused_until_its_release_is_durable)
{
    struct txn txn;
    struct extent all;
    struct extent extent;
    begin_txn(&txn);
    ck_assert_int_eq(txn_allocate(&txn, VOLUME_BLOCKS, &all), 0);
    txn_release(&txn, all.block + 10, 5);
    txn_release(&txn, all.block + 15, 5);
    ck_assert_int_eq(txn_allocate(&txn, 1, &extent), -ENOSPC);
    finish_txn(&txn);

    begin_txn(&txn);
    ck_assert_int_eq(txn_allocate(&txn, 100, &extent), 0);
    ck_assert_uint_eq(extent.block, all.block + 10);
    ck_assert_uint_eq(extent.blocks, 10);
    txn_end(&txn);
}
END_TEST

START_TEST(scraps_of_free_space_are_left_for_small_writes)
{
    struct txn txn;
    struct extent used;
    struct extent extent;
    begin_txn(&txn);
    ck_assert_int_eq(txn_allocate(&txn, 1000, &used), 0);
    for (uint64_t i = 0; i < used.blocks; i += 2)
        txn_release(&txn, used.block + i, 1);
    finish_txn(&txn);

    begin_txn(&txn);
    ck_assert_int_eq(txn_allocate(&txn, 100, &extent), 0);
    ck_assert_uint_eq(extent.blocks, 100);
    ck_assert_int_eq(txn_allocate(&txn, 1, &extent), 0);
    ck_assert_uint_lt(extent.block, used.block + used.blocks);
    txn_end(&txn);
}
END_TEST

static uint64_t take_all(struct txn *txn, uint64_t wanted)
{
    uint64_t blocks = 0;
    for (struct extent extent; txn_allocate(txn, wanted, &extent) == 0;)
        blocks += extent.blocks;
    return blocks;
}

/* An abandoned transaction leaves the floor above free blocks. */
START_TEST(every_scrap_is_found_and_none_that_is_used_up_is_searched_again)
{
    struct txn txn;
    struct extent all;
    begin_txn(&txn);
    ck_assert_int_eq(txn_allocate(&txn, VOLUME_BLOCKS, &all), 0);
    for (uint64_t i = 0; i + 2 < all.blocks; i += 3)
        txn_release(&txn, all.block + i, rng_between(&rng, 1, 2));
    finish_txn(&txn);

    for (uint64_t wanted = 1; wanted <= 100; wanted *= 10) {
        begin_txn(&txn);
        ck_assert_uint_eq(take_all(&txn, wanted), store.state.free_blocks);
        txn_end(&txn);
    }

    struct extent extent;
    begin_txn(&txn);
    for (uint32_t i = 0; i < 1000; i++)
        ck_assert_int_eq(txn_allocate(&txn, 1, &extent), 0);
    ck_assert_uint_eq(store.floor, extent.block);
    txn_release(&txn, all.block, 1);
    finish_txn(&txn);
    ck_assert_uint_eq(store.floor, all.block);
}
END_TEST

START_TEST(freeing_a_free_block_fails_the_transaction)
{
    struct txn txn;
    begin_txn(&txn);
    txn_release(&txn, VOLUME_BLOCKS - 5, 1);
    ck_assert_int_eq(txn_prepare(&txn, NULL, 0), -EIO);
    txn_end(&txn);
}
END_TEST

START_TEST(growing_is_atomic_and_moves_a_journal_that_is_too_small)
{
    struct rng cuts = rng_from(~test_seed());
    const uint64_t journal_blocks = store.journal.blocks;
    sim_dev_observe(store.dev, cut_and_reopen, &cuts);
    for (uint64_t blocks = VOLUME_BLOCKS + 1; blocks < 2 * GIB / BLOCK_BYTES; blocks *= 2) {
        edit_at_random();
        commit();
        sim_dev_resize(store.dev, blocks);
        require_eq(dev_measure(store.dev), 0);
        require_eq(store_checkpoint(&store, blocks), 0);
        require_eq(store.state.total_blocks, blocks);
        require_no_leak(&store);
    }
    ck_assert(holds(&store, current));
    ck_assert_uint_gt(store.journal.blocks, journal_blocks);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("store");
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, agrees_with_an_array_through_commits_checkpoints_and_power_cuts, 0, 2);
    tcase_add_test(tests, an_emptied_tree_gives_its_nodes_back);
    tcase_add_test(tests, a_released_block_is_not_reused_until_its_release_is_durable);
    tcase_add_test(tests, scraps_of_free_space_are_left_for_small_writes);
    tcase_add_test(tests, every_scrap_is_found_and_none_that_is_used_up_is_searched_again);
    tcase_add_test(tests, freeing_a_free_block_fails_the_transaction);
    tcase_add_test(tests, growing_is_atomic_and_moves_a_journal_that_is_too_small);
    Suite *suite = suite_create("store");
    suite_add_tcase(suite, tests);
    return suite;
}
