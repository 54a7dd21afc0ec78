/* The fault points do what a control file tells them, and count across processes. */
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "test/support/test.h"
#include "util/fault.h"

static struct fault_control *control;

static void open_control(void)
{
    setenv(FAULT_FILE_VARIABLE, test_path("faults"), 1);
    control = fault_control_open(test_path("faults"));
    ck_assert_ptr_nonnull(control);
}

/* The exit status of a process that passes `point` so many times. SIGALRM ends one that is to hang. */
static int pass(const char *point, unsigned times)
{
    const pid_t pid = fork();
    if (pid == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        signal(SIGALRM, SIG_DFL);
        alarm(control->rule.action == FAULT_HANG ? 1 : 0);
        for (unsigned i = 0; i < times; i++)
            FAULT_POINT(point);
        _exit(0);
    }
    return process_wait(pid);
}

START_TEST(a_rule_fires_once_at_its_arrival_counted_across_processes)
{
    fault_arm(control, &(struct fault_rule){FAULT_KILL, "commit.*", .first = 5});
    ck_assert_int_eq(pass("commit.begun", 3), 0);
    ck_assert_int_eq(pass("recover.begun", 10), 0);
    ck_assert_int_eq(pass("commit.ended", 1), 0);
    ck_assert_int_eq(pass("commit.ended", 1), 128 + SIGKILL);
    ck_assert_int_eq(pass("commit.ended", 10), 0);
    ck_assert_uint_eq(control->fired, 1);
}
END_TEST

START_TEST(a_periodic_rule_fires_until_it_is_disarmed)
{
    fault_arm(control, &(struct fault_rule){FAULT_SEGV, "op.run", .first = 1, .period = 2});
    ck_assert_int_eq(pass("op.run", 1), 128 + SIGSEGV);
    ck_assert_int_eq(pass("op.run", 1), 0);
    ck_assert_int_eq(pass("op.run", 1), 128 + SIGSEGV);
    fault_disarm(control);
    ck_assert_int_eq(pass("op.run", 10), 0);
}
END_TEST

START_TEST(a_hang_never_returns)
{
    fault_arm(control, &(struct fault_rule){FAULT_HANG, "*", .first = 1});
    ck_assert_int_eq(pass("op.run", 1), 128 + SIGALRM);
}
END_TEST

START_TEST(a_scribble_changes_the_named_bytes_only)
{
    static volatile uint8_t bytes[4];
    fault_arm(control, &(struct fault_rule){FAULT_SCRIBBLE, "*", .first = 1, .address = (uintptr_t)&bytes[1],
                                            .bytes = 2});
    FAULT_POINT("op.run");
    ck_assert(bytes[0] == 0 && bytes[1] == 0xff && bytes[2] == 0xff && bytes[3] == 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("fault");
    TCase *rules = tcase_create("rules");
    tcase_add_checked_fixture(rules, open_control, NULL);
    tcase_add_test(rules, a_rule_fires_once_at_its_arrival_counted_across_processes);
    tcase_add_test(rules, a_periodic_rule_fires_until_it_is_disarmed);
    tcase_add_test(rules, a_hang_never_returns);
    tcase_add_test(rules, a_scribble_changes_the_named_bytes_only);
    suite_add_tcase(suite, rules);
    return suite;
}
