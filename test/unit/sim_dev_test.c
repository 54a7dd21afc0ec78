/* The power-loss tests are only as harsh as the simulated device, so this shows that it is harsh. */
#include "test/support/require.h"
#include "test/support/sim_dev.h"

enum outcome {
    OLD,
    NEW,
    TORN,
    OUTCOMES,
};

static _Alignas(BLOCK_BYTES) uint8_t buffer[2 * BLOCK_BYTES];

/* Blocks 0 and 1 are flushed as 'o', and then written as 'n'. */
static struct dev *device_with_cached_writes(uint64_t seed, const struct sim_faults *faults, int expected)
{
    struct dev *dev = sim_dev_create(8, seed);
    require_eq(dev_write(dev, 0, 2, memset(buffer, 'o', sizeof(buffer))), 0);
    require_eq(dev_flush(dev), 0);
    sim_dev_set_faults(dev, faults);
    require_eq(dev_write(dev, 0, 2, memset(buffer, 'n', sizeof(buffer))), expected);
    return dev;
}

static enum outcome outcome_of(struct dev *dev, uint64_t block)
{
    require_eq(dev_read(dev, block, 1, buffer), 0);
    return !memchr(buffer, 'n', BLOCK_BYTES) ? OLD : !memchr(buffer, 'o', BLOCK_BYTES) ? NEW : TORN;
}

START_TEST(a_power_cut_drops_reorders_and_tears_cached_writes)
{
    struct dev *dev = device_with_cached_writes(1, &(struct sim_faults){0}, 0);
    bool seen[OUTCOMES][OUTCOMES] = {0};
    for (uint64_t seed = 0; seed < 1000; seed++) {
        struct dev *survivor = sim_dev_clone(dev);
        sim_dev_cut_power(survivor, seed);
        seen[outcome_of(survivor, 0)][outcome_of(survivor, 1)] = true;
        dev_close(survivor);
    }
    ck_assert_ptr_null(memchr(seen, false, sizeof(seen)));
    ck_assert(outcome_of(dev, 0) == NEW && outcome_of(dev, 1) == NEW);
    dev_close(dev);
}
END_TEST

static const struct {
    struct sim_faults faults;
    int write_result;
    int flush_result;
    bool durable;
} flushes[] = {
    {{0}, 0, 0, true},
    {{.ignored_flush = 2}, 0, 0, false},
    {{.flush_percent = 100}, 0, -EIO, false},
    {{.write_percent = 100}, -EIO, 0, false},
};

START_TEST(only_a_good_write_and_a_good_flush_are_durable)
{
    bool durable = true;
    for (uint64_t seed = 0; seed < 100; seed++) {
        struct dev *dev = device_with_cached_writes(seed, &flushes[_i].faults, flushes[_i].write_result);
        require_eq(dev_flush(dev), flushes[_i].flush_result);
        sim_dev_cut_power(dev, seed);
        durable = durable && outcome_of(dev, 0) == NEW;
        dev_close(dev);
    }
    ck_assert(durable == flushes[_i].durable);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("sim_dev");
    tcase_add_test(tests, a_power_cut_drops_reorders_and_tears_cached_writes);
    tcase_add_loop_test(tests, only_a_good_write_and_a_good_flush_are_durable, 0, ARRAY_COUNT(flushes));
    Suite *suite = suite_create("sim_dev");
    suite_add_tcase(suite, tests);
    return suite;
}
