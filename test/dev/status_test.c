/* What becomes of the NVMe statuses that an emulated device never gives. */
#include "dev/namespace.h"
#include "test/dev/fixture.h"

/* Status fields, from the NVMe base specification. */
enum {
    INTERNAL_ERROR = 0x006,
    CAPACITY_EXCEEDED = 0x081,
    WRITE_FAULT = 0x280,
    UNRECOVERED_READ_ERROR = 0x281,
    HOST_PATH_ERROR = 0x370,
    SECOND_DELAY = 0x1000,
    MORE = 0x2000,
    DO_NOT_RETRY = 0x4000,
};

static const struct {
    int result;
    uint32_t retries;
    uint32_t paused_ms;
} policy[] = {
    {WRITE_FAULT, 5, 0},
    {WRITE_FAULT | DO_NOT_RETRY, 0, 0},
    {INTERNAL_ERROR | SECOND_DELAY, 5, 5 * 200},
    {HOST_PATH_ERROR, 42, 36856},
    {HOST_PATH_ERROR | DO_NOT_RETRY, 0, 0},
    {-EINTR, 42, 36856},
    {-EACCES, 0, 0},
    {-ENODEV, 0, 0},
};

START_TEST(retries_are_bounded_and_obey_the_device)
{
    const struct nvme_namespace namespace = {.retry_delay_ms = {100, 200, 300}};
    uint32_t retries = 0;
    uint32_t paused_ms = 0;
    for (uint32_t pause_ms = 0; namespace_should_retry(&namespace, policy[_i].result, retries, &pause_ms);) {
        ck_assert_uint_lt(++retries, 100);
        paused_ms += pause_ms;
    }
    ck_assert_uint_eq(retries, policy[_i].retries);
    ck_assert_uint_eq(paused_ms, policy[_i].paused_ms);
}

START_TEST(statuses_become_errnos_and_words)
{
    ck_assert_int_eq(namespace_errno(UNRECOVERED_READ_ERROR | MORE | DO_NOT_RETRY), -EIO);
    ck_assert_int_eq(namespace_errno(CAPACITY_EXCEEDED | DO_NOT_RETRY), -ENOSPC);
    ck_assert_int_eq(namespace_errno(-EINTR), -EIO);
    assert_contains(namespace_describe(UNRECOVERED_READ_ERROR | DO_NOT_RETRY), "Unrecovered Read Error");
    assert_contains(namespace_describe(-EINTR), "reset");
}

START_TEST(no_status_passes_for_success)
{
    for (int status = 1; status <= INT16_MAX; status++)
        if (namespace_errno(status) >= 0 || !namespace_describe(status))
            ck_abort_msg("status %#x", (unsigned)status);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("status");
    TCase *tests = tcase_create("status");
    tcase_add_loop_test(tests, retries_are_bounded_and_obey_the_device, 0, ARRAY_COUNT(policy));
    tcase_add_test(tests, statuses_become_errnos_and_words);
    tcase_add_test(tests, no_status_passes_for_success);
    suite_add_tcase(suite, tests);
    return suite;
}
