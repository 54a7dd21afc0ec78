/* The model's checks can fail: each of these plants a bug, which they must find. */
#include "test/model/run.h"
#include "test/model/script.h"
#include "test/support/require.h"

enum {
    MAX_RUNS = 20000,
};

static const struct setting plain = {.name = "planted bug", .volume_bytes = 16 * MIB};

static void play(struct run *run, struct action action)
{
    run_require(run, run_action(run, action));
}

/* Every flush that the core makes is the first after one of these points. */
static const struct {
    const char *point;
    const char *crash_point;
} flushes[] = {
    {"commit.data_written", NULL},
    {"commit.record_written", NULL},
    {"checkpoint.nodes_written", NULL},
    {"checkpoint.superblock_written", NULL},
    {"recover.fenced", "commit.record_written"},
};

/* Whether a power loss at a random moment has broken a promise. */
static bool power_loss_does_harm(const struct setting *setting, const char *crash_point, uint64_t seed)
{
    const struct action actions[] = {
        do_create("a", S_IFREG), do_checkpoint(), do_write(2, 1, MIB, 1), do_fsync(2), do_checkpoint(),
        do_write(2, 0, 9000, 2), do_fsync(2),
    };
    struct tally tally = {0};
    struct run run;
    run_open(&run, setting, seed, &tally);
    const struct crash loss = {rng_between(&run.rng, 1, crash_point ? 30 : 120), NULL, true};
    run.crash = crash_point ? (struct crash){rng_between(&run.rng, 1, 5), NULL, false} : loss;
    run.crash.point = crash_point;
    run.sequel = loss;
    int result = 0;
    for (size_t i = 0; result == 0 && tally.power_losses == 0 && i < ARRAY_COUNT(actions); i++)
        result = run_action(&run, actions[i]);
    run_close(&run);
    if (result != 0)
        test_note("without the flush after %s: %s", setting->lost_flush, strchr(run.error.text, '\n') + 1);
    return result != 0;
}

START_TEST(a_power_loss_shows_any_missing_flush)
{
    struct setting setting = plain;
    setting.lost_flush = flushes[_i].point;
    uint64_t runs = 1;
    for (; !power_loss_does_harm(&setting, flushes[_i].crash_point, test_seed() + runs); runs++)
        require(runs < MAX_RUNS, "nothing misses the flush after %s", setting.lost_flush);
    require(!power_loss_does_harm(&plain, flushes[_i].crash_point, test_seed() + runs),
            "the same run fails with every flush");
    test_note("found by power loss number %" PRIu64, runs);
}
END_TEST

/* The core is given a request that the model is not. */
START_TEST(a_stray_change_is_found)
{
    static const struct fs_forget forget = {3, 1};
    const struct action strays[] = {
        do_write(2, 4000, 1, 2), do_fallocate(2, MIB, 1, FS_KEEP_SIZE),
        do_truncate(2, 8999),    do_rename("a", "b", 0),
        do_forget(&forget),      {.request = {.kind = OP_SETXATTR, .ino = 2, .name = "user.a", .data = ""}},
    };
    struct run run;
    run_open(&run, &plain, test_seed(), &(struct tally){0});
    play(&run, do_create("a", S_IFREG));
    play(&run, do_create("orphan", S_IFREG));
    play(&run, do_unlink("orphan"));
    play(&run, do_write(2, 0, 9000, 1));
    require_eq(compare_all(run.mount.fs, &run.model, NULL), 0);

    struct action stray = strays[_i];
    struct outcome outcome;
    stray.request.call.unique = UINT64_MAX;
    action_perform(&stray, run.mount.fs, &run.model, &outcome); /* at the same time, which so gives no hint */
    require_eq(outcome.result, 0);
    require_eq(compare_all(run.mount.fs, &run.model, NULL), WRONG);
    run_close(&run);
}
END_TEST

/* The core renames to a free name, and the model is made to think that it replaced a file. */
START_TEST(an_empty_file_after_write_and_rename_is_found)
{
    struct run run;
    run_open(&run, &plain, test_seed(), &(struct tally){0});
    play(&run, do_create("new", S_IFREG));
    play(&run, do_write(2, 0, 9000, 1));
    play(&run, do_rename("new", "file", 0));
    model_edit(&run.model, 2)->content_floor = run.model.step;
    play(&run, do_checkpoint());
    require_eq(compare_all(run.mount.fs, &run.model, NULL), 0);
    run.crash = (struct crash){1, NULL, true};
    require_eq(run_action(&run, do_checkpoint()), WRONG);
    require(strstr(run.error.text, "no content since"), "%s", run.error.text);
    run_close(&run);
}
END_TEST

START_TEST(recovery_without_the_p_log_is_found)
{
    struct run run;
    run_open(&run, &plain, test_seed(), &(struct tally){0});
    play(&run, do_create("a", S_IFREG));
    play(&run, do_fsync(2));
    play(&run, do_write(2, 0, 9000, 1));
    run.mount.options.recovery = RECOVERY_NONE;
    run.crash.countdown = 1;
    require_eq(run_action(&run, do_fsync(2)), WRONG);
    run_close(&run);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("checker");
    test_add_case(suite, a_power_loss_shows_any_missing_flush, ARRAY_COUNT(flushes));
    test_add_case(suite, a_stray_change_is_found, 6);
    test_add_case(suite, an_empty_file_after_write_and_rename_is_found, 1);
    test_add_case(suite, recovery_without_the_p_log_is_found, 1);
    return suite;
}
