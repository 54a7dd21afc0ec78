/* Long random runs against the model. Run n of a test, counting from 0, has the seed ANANKE_SEED + n. */
#include "test/model/run.h"
#include "test/support/require.h"

enum {
    RUN_ACTIONS = 2500,
    RUNS_PER_REPORT = 20,
};

static struct tally tally;

static void campaign(uint64_t soak_runs, const struct setting *setting)
{
    const uint64_t runs = test_scaled(1, soak_runs);
    for (uint64_t i = 0; i < runs; i++) {
        struct run run;
        run_open(&run, setting, test_seed() + i, &tally);
        run_require(&run, run_random(&run, RUN_ACTIONS));
        run_require(&run, run_conclude(&run));
        run_close(&run);
        if (tally.runs == runs || tally.runs % RUNS_PER_REPORT == 0)
            tally_report(&tally, setting->name);
    }
    require_that(tally.daemon_crashes + tally.power_losses > 0);
}

/* Little data and few crashes, which under ASan makes room for the most actions. */
START_TEST(long_stretches_of_small_requests_match_the_model)
{
    campaign(280, &(struct setting){
                      .name = "small requests",
                      .volume_bytes = 64 * MIB,
                      .mix = {.inodes = 30, .data_bytes = MIB / 2, .sync_percent = 20},
                      .crash_interval = 500,
                      .power_percent = 25,
                      .overlap_percent = 40,
                  });
}
END_TEST

START_TEST(a_small_tree_matches_the_model)
{
    campaign(20, &(struct setting){
                     .name = "small tree",
                     .volume_bytes = 256 * MIB,
                     .mix = {.inodes = 12, .data_bytes = MIB, .large_percent = 2, .sync_percent = 100},
                     .crash_interval = 25,
                     .power_percent = 30,
                     .overlap_percent = 40,
                 });
}
END_TEST

START_TEST(a_large_tree_matches_the_model)
{
    campaign(20, &(struct setting){
                     .name = "large tree",
                     .volume_bytes = 256 * MIB,
                     .mix = {.inodes = 400, .data_bytes = 4 * MIB, .large_percent = 10, .sync_percent = 50},
                     .crash_interval = 150,
                     .power_percent = 20,
                     .overlap_percent = 40,
                 });
}
END_TEST

START_TEST(a_full_p_log_matches_the_model)
{
    campaign(20, &(struct setting){
                     .name = "full p-log",
                     .volume_bytes = 256 * MIB,
                     .mix = {.inodes = 60, .data_bytes = 6 * MIB, .large_percent = 15},
                     .crash_interval = 150,
                     .power_percent = 10,
                 });
}
END_TEST

START_TEST(a_full_volume_matches_the_model)
{
    campaign(20, &(struct setting){
                     .name = "full volume",
                     .volume_bytes = 16 * MIB,
                     .mix = {.inodes = 60, .data_bytes = GIB, .large_percent = 25, .sync_percent = 25},
                     .crash_interval = 150,
                     .power_percent = 20,
                     .overlap_percent = 40,
                     .discard = true,
                 });
    require_that(!test_soaking() || tally.enospc > 0);
}
END_TEST

START_TEST(a_sparse_file_matches_the_model)
{
    campaign(20, &(struct setting){
                     .name = "sparse file",
                     .volume_bytes = 4 * GIB,
                     .mix = {.inodes = 8,
                             .data_bytes = 4 * MIB,
                             .large_percent = 10,
                             .sync_percent = 30,
                             .sparse_percent = 90},
                     .crash_interval = 150,
                     .power_percent = 20,
                     .overlap_percent = 40,
                 });
}
END_TEST

START_TEST(a_failing_device_matches_the_model)
{
    campaign(20, &(struct setting){
                     .name = "failing device",
                     .volume_bytes = 64 * MIB,
                     .mix = {.inodes = 40, .data_bytes = 3 * MIB, .large_percent = 5, .sync_percent = 100},
                     .crash_interval = 80,
                     .power_percent = 40,
                     .overlap_percent = 40,
                     .faults = {.read_percent = 3, .write_percent = 10, .flush_percent = 15},
                 });
    require_that(tally.eio > 0);
}
END_TEST

START_TEST(recovery_by_syncing_matches_the_model)
{
    campaign(20, &(struct setting){
                     .name = "recovery=sync",
                     .volume_bytes = 64 * MIB,
                     .mix = {.inodes = 20, .data_bytes = MIB, .large_percent = 1, .sync_percent = 20},
                     .crash_interval = 80,
                     .power_percent = 30,
                     .sync_recovery = true,
                 });
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("model");
    test_add_case(suite, long_stretches_of_small_requests_match_the_model, 1);
    test_add_case(suite, a_small_tree_matches_the_model, 1);
    test_add_case(suite, a_large_tree_matches_the_model, 1);
    test_add_case(suite, a_full_p_log_matches_the_model, 1);
    test_add_case(suite, a_full_volume_matches_the_model, 1);
    test_add_case(suite, a_sparse_file_matches_the_model, 1);
    test_add_case(suite, a_failing_device_matches_the_model, 1);
    test_add_case(suite, recovery_by_syncing_matches_the_model, 1);
    return suite;
}
