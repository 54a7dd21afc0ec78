/* Long random runs against the model. Run n of a setting has the seed ANANKE_SEED + n. */
#include "test/model/run.h"
#include "test/support/require.h"

enum {
    RUN_ACTIONS = 2500,
    RUNS_PER_REPORT = 20,
};

/* clang-format off */
static const struct setting settings[] = {
    {"small tree", 256 * MIB, {.inodes = 12, .data_bytes = MIB, .large_percent = 2, .sync_percent = 100},
     .crash_interval = 25, .power_percent = 30, .overlap_percent = 40},
    {"large tree", 256 * MIB, {.inodes = 400, .data_bytes = 4 * MIB, .large_percent = 2, .sync_percent = 50},
     .crash_interval = 150, .power_percent = 20, .overlap_percent = 40},
    {"full p-log", 256 * MIB, {.inodes = 60, .data_bytes = 6 * MIB, .large_percent = 15},
     .crash_interval = 150, .power_percent = 10},
    {"full volume", 16 * MIB, {.inodes = 60, .data_bytes = GIB, .large_percent = 25, .sync_percent = 25},
     .crash_interval = 150, .power_percent = 20, .overlap_percent = 40, .discard = true},
    {"sparse file", 4 * GIB,
     {.inodes = 8, .data_bytes = 4 * MIB, .large_percent = 10, .sync_percent = 30, .sparse_percent = 90},
     .crash_interval = 150, .power_percent = 20, .overlap_percent = 40},
    {"failing device", 64 * MIB, {.inodes = 40, .data_bytes = 3 * MIB, .large_percent = 5, .sync_percent = 100},
     .crash_interval = 80, .power_percent = 40, .overlap_percent = 40,
     .faults = {.read_percent = 3, .write_percent = 10, .flush_percent = 15}},
    {"recovery=sync", 64 * MIB, {.inodes = 20, .data_bytes = MIB, .large_percent = 1, .sync_percent = 20},
     .crash_interval = 80, .power_percent = 30, .sync_recovery = true},
};
/* clang-format on */

START_TEST(random_actions_and_crashes_match_the_model)
{
    const struct setting *setting = &settings[_i];
    const uint64_t runs = test_scaled(1, 60);
    struct tally tally = {0};
    for (uint64_t i = 1; i <= runs; i++) {
        struct run run;
        run_open(&run, setting, test_seed() + i - 1, &tally);
        run_require(&run, run_random(&run, RUN_ACTIONS));
        run_require(&run, run_conclude(&run));
        run_close(&run);
        if (i == runs || i % RUNS_PER_REPORT == 0)
            tally_report(&tally, setting->name);
    }
    require_that(tally.daemon_crashes > 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("model");
    test_add_case(suite, random_actions_and_crashes_match_the_model, ARRAY_COUNT(settings));
    return suite;
}
