/* Exactly once: several processes make calls that show if they run twice, while the daemon is killed. */
#include "test/crash/clients.h"

#define MAX_LIFE_US 4000

static void run_through_kills(const char *options, uint64_t kills)
{
    struct volume volume;
    struct rng rng = rng_from(test_seed());
    volume_format(&volume, "256M");
    volume_mount(&volume, options);
    struct clients *clients = clients_start(&volume, MAX_CLIENTS, ROUND_OF_NAMES);
    for (uint64_t kill = 0; kill < kills; kill++) {
        sleep_us(rng_below(&rng, MAX_LIFE_US));
        volume_kill(&volume);
        clients_check(clients);
    }
    clients_stop(clients);
    ck_assert_uint_eq(volume_status(&volume, "recoveries"), kills);

    volume_remount(&volume, NULL);
    test_note("%s: %lu rounds through %lu kills", options, clients_verify(clients, &volume), kills);
    volume_unmount(&volume);
}

START_TEST(every_call_runs_once_through_1000_kills)
{
    run_through_kills("workers=8", test_scaled(1000, 5000));
}

START_TEST(every_call_runs_once_with_one_worker)
{
    run_through_kills("workers=1", test_scaled(50, 1000));
}

START_TEST(every_call_runs_once_with_writeback)
{
    run_through_kills("writeback", test_scaled(50, 1000));
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("once");
    TCase *tcase = tcase_create("clients");
    tcase_set_timeout(tcase, (double)test_scaled(500, 3600));
    tcase_add_test(tcase, every_call_runs_once_through_1000_kills);
    tcase_add_test(tcase, every_call_runs_once_with_one_worker);
    tcase_add_test(tcase, every_call_runs_once_with_writeback);
    suite_add_tcase(suite, tcase);
    return suite;
}
