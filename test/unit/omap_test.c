#include <signal.h>
#include <stdlib.h>

#include "test/support/require.h"
#include "util/log.h"
#include "util/omap.h"

#define KEYS 6000

/* Rank 0 is the lowest key there is, and the last rank is KEY_MAX. Both halves of the key vary. */
static struct key key_at(size_t rank)
{
    return rank == KEYS - 1 ? KEY_MAX : (struct key){rank / 7 << 50, rank % 7 << 61};
}

static void check_seek(const struct omap *map, void *const *expected, size_t from, size_t steps)
{
    struct omap_cursor cursor;
    const void *value = omap_seek(map, key_at(from), &cursor);
    for (size_t rank = from; rank < KEYS; rank++) {
        if (!expected[rank])
            continue;
        require_that(value == expected[rank] && key_equal(cursor.key, key_at(rank)));
        if (steps-- == 0)
            return;
        value = omap_next(&cursor);
    }
    require_that(value == NULL);
}

START_TEST(agrees_with_an_array_as_it_grows_and_shrinks)
{
    static void *expected[KEYS];
    static char values[64];
    struct omap map = {0};
    struct rng rng = rng_from(test_seed());
    size_t count = 0;
    for (uint64_t phase = 0; phase < test_scaled(24, 600); phase++) {
        const uint32_t put_percent = phase % 2 == 0 ? 90 : phase % 4 == 1 ? 20 : 0;
        const size_t stride = (size_t[]){0, 1, KEYS - 1}[rng_below(&rng, 3)];
        for (size_t step = 0, rank = 0; step < KEYS; step++) {
            rank = stride ? (rank + stride) % KEYS : rng_below(&rng, KEYS);
            void *value = rng_percent(&rng, put_percent) ? &values[step % sizeof(values)] : NULL;
            const void *old = value ? omap_put(&map, key_at(rank), value) : omap_remove(&map, key_at(rank));
            require_that(old == expected[rank]);
            count += (value != NULL) - (old != NULL);
            expected[rank] = value;

            const size_t probe = rng_below(&rng, KEYS);
            require_that(map.count == count && omap_get(&map, key_at(probe)) == expected[probe]);
            check_seek(&map, expected, probe, 2);
        }
        check_seek(&map, expected, 0, KEYS);
    }
    omap_clear(&map, NULL);
}
END_TEST

static size_t released;

static void count_release(void *value)
{
    released++;
    free(value);
}

START_TEST(clearing_releases_each_value_once)
{
    struct omap map = {0};
    for (size_t rank = 0; rank < KEYS; rank++)
        omap_put(&map, key_at(rank), must_alloc(1));
    omap_clear(&map, count_release);
    struct omap_cursor cursor;
    ck_assert_uint_eq(released, KEYS);
    ck_assert_uint_eq(map.count, 0);
    ck_assert_ptr_null(omap_first(&map, &cursor));
}
END_TEST

START_TEST(the_next_key_carries_into_the_high_half)
{
    ck_assert(key_equal(key_next((struct key){3, UINT64_MAX}), (struct key){4, 0}));
    ck_assert(key_less((struct key){3, UINT64_MAX}, (struct key){4, 0}));
}
END_TEST

/* The words are the index's counts and their check, and then its first slot. */
START_TEST(a_corrupt_index_ends_the_process)
{
    static struct omap map;
    omap_put(&map, key_at(5), &map);
    ((uint64_t *)map.index)[_i] ^= UINT64_C(1) << test_seed() % 64;
    log_open("test", LOG_TO_NOWHERE);
    omap_get(&map, key_at(5));
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("omap");
    tcase_add_test(tests, agrees_with_an_array_as_it_grows_and_shrinks);
    tcase_add_test(tests, clearing_releases_each_value_once);
    tcase_add_test(tests, the_next_key_carries_into_the_high_half);
    tcase_add_loop_test_raise_signal(tests, a_corrupt_index_ends_the_process, SIGABRT, 0, 6);
    Suite *suite = suite_create("omap");
    suite_add_tcase(suite, tests);
    return suite;
}
