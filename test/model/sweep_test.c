/*
 * Short workloads, run again for each moment in them with a crash at that moment; and again for each moment
 * of the recovery and of the work that follows it, with a second crash there.
 */
#include "test/model/run.h"
#include "test/model/script.h"
#include "test/support/require.h"

enum {
    RANDOM_ACTIONS = 20,
    FEWEST_MOMENTS = 50,
    SEQUEL_MOMENTS = 60, /* more than any of these recoveries has */
};

static const struct setting setting = {
    "sweep",
    16 * MIB,
    {.inodes = 5, .data_bytes = MIB, .large_percent = 2, .sync_percent = 400},
    .discard = true,
};

static const struct fs_forget forgets[] = {{0, 0}, {1, 0}, {2, 1}, {3, 1}};

/* A power loss ends the workload, whose inodes may be gone. */
static void play(struct run *run, const struct action *actions, size_t count)
{
    const uint64_t losses = run->tally->power_losses;
    for (size_t i = 0; i < count && run->tally->power_losses == losses; i++)
        run_require(run, run_action(run, actions[i]));
}

#define PLAY(run, ...)                                 \
    do {                                               \
        const struct action actions[] = {__VA_ARGS__}; \
        play(run, actions, ARRAY_COUNT(actions));      \
    } while (0)

/* Without an fsync of the new file: another file's makes the rename, or the truncation, durable. */
static void replace_a_file(struct run *run)
{
    PLAY(run, do_create("file", S_IFREG), do_write(2, 0, 9000, 1), do_fsync(2), do_create("new", S_IFREG),
         do_write(3, 0, 7000, 2), do_create("other", S_IFREG), do_rename("new", "file", 0),
         do_forget(&forgets[2]), do_fsync(4), do_write(3, 7000, 10, 3), do_truncate(3, 0),
         do_write(3, 0, 5000, 4), do_write(4, 0, 100, 5), do_fsync(4));
}

static void append_to_a_log(struct run *run)
{
    PLAY(run, do_create("log", S_IFREG), do_create("bystander", S_IFREG), do_write(3, 0, 6000, 1),
         do_write(2, 0, 100, 2), do_fsync(2), do_write(2, 100, 5000, 3), do_fsync(2), do_checkpoint(),
         do_truncate(3, 4500), do_write(2, 5100, 10, 4), do_fsync(2));
}

static void use_an_unlinked_file(struct run *run)
{
    PLAY(run, do_create("orphan", S_IFREG), do_create("heir", S_IFREG), do_write(2, 0, 20000, 1), do_fsync(2),
         do_unlink("orphan"), do_write(2, 10, 5000, 2), do_fsync(3), do_write(2, 30000, 10, 3),
         do_forget(&forgets[2]), do_fsync(3), do_write(3, 0, 20000, 4), do_fsync(3), do_unlink("heir"));
}

/* So much that it is flushed before its record. */
static void overwrite_a_large_file(struct run *run)
{
    PLAY(run, do_create("large", S_IFREG), do_write(2, 1, MIB, 1), do_fsync(2), do_checkpoint(),
         do_write(2, 5, MIB, 2), do_fallocate(2, 3000, 50 * KIB, FS_ZERO), do_fsync(2), do_checkpoint());
}

/* So much that the journal moves. */
static void grow_the_volume(struct run *run)
{
    PLAY(run, do_create("file", S_IFREG), do_write(2, 0, 9000, 1), do_fsync(2), do_write(2, 0, 10, 2),
         do_grow(300 * MIB), do_write(2, 9000, 9000, 3), do_fsync(2), do_fallocate(2, 0, 100 * MIB, 0),
         do_fsync(2), do_truncate(2, 100));
}

static void act_at_random(struct run *run)
{
    run_require(run, run_random(run, RANDOM_ACTIONS));
}

static const struct {
    const char *name;
    void (*play)(struct run *run);
} workloads[] = {
    {"replace a file", replace_a_file},
    {"append to a log", append_to_a_log},
    {"use an unlinked file", use_an_unlinked_file},
    {"overwrite a large file", overwrite_a_large_file},
    {"grow the volume", grow_the_volume},
    {"act at random", act_at_random},
};

/* Returns how many crashes the workload was long enough for. */
static uint64_t try(size_t workload, uint64_t seed, struct crash crash, struct crash sequel,
                    struct tally *tally)
{
    char name[128];
    snprintf(name, sizeof(name), "%s, at moments %" PRIu64 " and %" PRIu64, workloads[workload].name,
             crash.countdown, sequel.countdown);
    struct setting named = setting;
    named.name = name;
    struct run run;
    run_open(&run, &named, seed, tally);
    run.crash = crash;
    run.sequel = sequel;
    workloads[workload].play(&run);
    run_require(&run, run_conclude(&run));
    run_close(&run);
    return run.crashes;
}

static void sweep(size_t workload, bool power, uint64_t seeds)
{
    struct tally tally = {0};
    for (uint64_t seed = test_seed(); seed < test_seed() + seeds; seed++)
        for (struct crash crash = {1, NULL, power};
             try(workload, seed, crash, (struct crash){0}, &tally) > 0;)
            crash.countdown++;
    require_that(tally.runs > seeds * FEWEST_MOMENTS);
    tally_report(&tally, workloads[workload].name);
}

START_TEST(a_daemon_crash_at_any_moment_loses_nothing)
{
    sweep((size_t)_i, false, test_scaled(1, 2));
}
END_TEST

/* Each seed keeps, drops and tears other writes. */
START_TEST(a_power_loss_at_any_moment_keeps_what_was_synced)
{
    sweep((size_t)_i, true, test_scaled(1, 10));
}
END_TEST

/* In a soak the first crash is at every eighth moment, and the second at every one. */
START_TEST(a_recovery_survives_a_crash_or_a_power_loss_at_any_moment)
{
    struct tally tally = {0};
    struct rng rng = rng_from(test_seed());
    const uint64_t stride = test_scaled(40, 8);
    const uint64_t sequel_stride = test_scaled(4, 1);
    for (uint64_t first = rng_between(&rng, 1, stride), crashes = 1; crashes > 0; first += stride) {
        crashes = 2;
        for (uint64_t second = rng_between(&rng, 1, sequel_stride); crashes == 2 && second <= SEQUEL_MOMENTS;
             second += sequel_stride)
            for (int power = 0; power < 2; power++)
                crashes = try((size_t)_i, test_seed(), (struct crash){.countdown = first},
                              (struct crash){second, NULL, power}, &tally);
    }
    require_that(tally.crashes_in_recovery > 0 && tally.power_losses > 0);
    tally_report(&tally, workloads[_i].name);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sweep");
    test_add_case(suite, a_daemon_crash_at_any_moment_loses_nothing, ARRAY_COUNT(workloads));
    test_add_case(suite, a_power_loss_at_any_moment_keeps_what_was_synced, ARRAY_COUNT(workloads));
    test_add_case(suite, a_recovery_survives_a_crash_or_a_power_loss_at_any_moment, ARRAY_COUNT(workloads));
    return suite;
}
