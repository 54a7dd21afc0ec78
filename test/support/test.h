/*
 * What every Check program has: seeds, scratch folders, notes, skipping and running other programs.
 * Each test runs in a process of its own, with a default time limit of 300 s (2 hours in a soak).
 */
#pragma once

#include <check.h>
#include <string.h>

#include "test/support/process.h"
#include "test/support/rng.h"
#include "util/base.h"

/* Each program defines this. */
Suite *test_suite(void);

/* Adds a test as a case of its own, so that test/run can select it by name. `_i` counts its iterations. */
void test_add_case(Suite *suite, const TTest *test, int iterations);

bool test_soaking(void);

/* `quick` in `make test`, `full` in `make soak`. */
uint64_t test_scaled(uint64_t quick, uint64_t full);

/* ANANKE_SEED, which test/run picks, and prints with each failure. */
uint64_t test_seed(void);

/* A path in a folder of this test's own, which is removed afterwards with any mount in it. Never freed. */
const char *test_path(const char *name);

/* A formatted string that is never freed. */
const char *test_text(const char *format, ...) PRINTF_LIKE(1);

/* Runs a program, which must succeed, and returns the first line of its output. */
const char *test_run(const char *const argv[]);
#define MUST_RUN(...) test_run(ARGV(__VA_ARGS__))

/* A line of progress or a measured figure, shown at once. */
void test_note(const char *format, ...) PRINTF_LIKE(1);

/* Ends this test, which is counted as skipped. */
_Noreturn void test_skip(const char *reason);
void test_need_root(void);

/* Sends one event to test/run, or to stdout when the program is run by hand. */
void test_report(const char *event, const char *text);

#define TEST_SKIP_PREFIX "skipped: "

/* For system calls: it must not return -1, or it must fail with that errno. */
#define assert_ok(call) ck_assert_msg((call) != -1, "%s: %s", #call, strerror(errno))
#define assert_errno(call, expected)                                                                         \
    do {                                                                                                     \
        const int found_errno = (call) == -1 ? errno : 0;                                                    \
        ck_assert_msg(found_errno == (expected), "%s: %s, not %s", #call, strerror(found_errno), #expected); \
    } while (0)
