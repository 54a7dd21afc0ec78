#include "test/posix/behaviour.h"

#include <grp.h>

#include "test/support/volume.h"

static const struct mode {
    const char *name;
    const char *options;
    bool crashes;
    bool soak_only;
} modes[] = {
    {"plain", "allow_other", false, false},
    {"crashing", "allow_other", true, false},
    {"writeback, crashing", "allow_other,writeback", true, false},
    {"writeback", "allow_other,writeback", false, true},
    {"one worker, crashing", "allow_other,workers=1", true, true},
};

#define MAX_BEHAVIOURS 32

static struct behaviour {
    const char *name;
    void (*run)(void);
    TTest tests[ARRAY_COUNT(modes)];
} behaviours[MAX_BEHAVIOURS];
static size_t behaviour_count;

/* Of the test that this process runs. */
static const struct mode *mode;
static struct volume volume;

void behaviour_register(const char *name, void (*run)(void))
{
    assert(behaviour_count < MAX_BEHAVIOURS);
    behaviours[behaviour_count++] = (struct behaviour){.name = name, .run = run};
}

/*
 * A behaviour is over in milliseconds, so a storm from outside would miss it. Instead the daemon kills itself
 * just before or just after an answer. A request passes both points, so an odd period takes them in turn.
 */
static void start_crashing(void)
{
    const uint64_t period = test_scaled(23, 3);
    if (mode->crashes)
        fault_arm(volume.faults, &(struct fault_rule){FAULT_KILL, "request.repl*",
                                                      .first = 1 + test_seed() % period, .period = period});
}

static void stop_crashing(void)
{
    if (mode->crashes)
        fault_disarm(volume.faults);
}

void settle(void)
{
    stop_crashing();
    if (mode->crashes)
        volume_kill(&volume);
    start_crashing();
    volume_drop_caches(&volume);
}

static void enter_volume(void)
{
    volume_mount(&volume, mode->options);
    start_crashing();
    assert_ok(chdir(volume.dir));
}

static void leave_volume(void)
{
    assert_ok(chdir("/"));
    stop_crashing();
    volume_unmount(&volume);
    volume_check(&volume);
}

bool next_view(void)
{
    static enum {
        BEFORE,
        AS_IT_IS,
        SETTLED,
        REMOUNTED,
        VIEWS
    } view;
    view = (view + 1) % VIEWS;
    become(0);
    if (view == SETTLED)
        settle();
    if (view == REMOUNTED) {
        leave_volume();
        enter_volume();
    }
    fprintf(stderr, "%s: view %d\n", tcase_name(), view);
    return view != BEFORE;
}

static void run_behaviour(void (*run)(void))
{
    test_need_root();
    umask(022);
    volume_format(&volume, test_text("%lu", VOLUME_BYTES));
    if (mode->crashes)
        volume_use_faults(&volume);
    enter_volume();
    run();
    become(0);
    leave_volume();
}

/* Check hands a test no context but its name. */
static void run_current_test(int iteration)
{
    (void)iteration;
    for (size_t i = 0; i < behaviour_count; i++) {
        for (size_t m = 0; m < ARRAY_COUNT(modes); m++) {
            if (strcmp(behaviours[i].tests[m].name, tcase_name()) == 0) {
                mode = &modes[m];
                run_behaviour(behaviours[i].run);
                return;
            }
        }
    }
    ck_abort_msg("no behaviour is called %s", tcase_name());
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("posix");
    const char *only = getenv("ANANKE_POSIX_MODE");
    for (struct behaviour *behaviour = behaviours; behaviour < behaviours + behaviour_count; behaviour++) {
        TCase *tcase = tcase_create(behaviour->name);
        for (size_t m = 0; m < ARRAY_COUNT(modes); m++) {
            const char *name = test_text("%s (%s)", behaviour->name, modes[m].name);
            behaviour->tests[m] = (TTest){name, run_current_test, __FILE__, __LINE__};
            if (only ? strcmp(only, modes[m].name) == 0 : test_soaking() || !modes[m].soak_only)
                tcase_add_test(tcase, &behaviour->tests[m]);
        }
        suite_add_tcase(suite, tcase);
    }
    return suite;
}

bool mounted_with_writeback(void)
{
    return strstr(mode->options, "writeback") != NULL;
}

void become(uid_t user)
{
    assert_ok(seteuid(0));
    assert_ok(setgroups(0, NULL));
    assert_ok(setegid(user));
    assert_ok(seteuid(user));
}
