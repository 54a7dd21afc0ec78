/*
 * A crash at each fault point of the daemon, on a real mount under clients that verify what they see. The
 * points are read from the source, so a new one is tested too, and one that nothing reaches fails the test.
 */
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <unistd.h>

#include "test/crash/clients.h"

#define CLIENTS 2
#define REACH_LIMIT_NS (100 * NS_PER_SECOND)
#define POLL_US 1000

static const char in_recovery[] = "@(recover|takeover).*";
static const char in_unmount[] = "finish.*";

static struct volume volume;
static struct rng rng;

/* One a line. The points of the opcodes stand in a table. */
static char *list_points(void)
{
    static const char script[] =
        "cd \"$0\" && grep -rhoP '(FAULT_POINT\\(\"\\K[a-z]+|\"\\Krequest)\\.[a-z_]+(?=\")' "
        "aim dev fs journal plog | sort -u";
    static char points[FAULT_MAX_POINTS * FAULT_NAME_BYTES];
    ck_assert_int_eq(process_run(ARGV("sh", "-c", script, SOURCE_ROOT), points, sizeof(points)), 0);
    return points;
}

static bool is_among(const char *pattern, const char *point)
{
    return fnmatch(pattern, point, FNM_EXTMATCH) == 0;
}

/* A kill from outside and a fault of the daemon's own are recovered from in different ways. */
static void arm(const char *point, uint64_t arrival)
{
    struct fault_rule rule = {rng_percent(&rng, 50) ? FAULT_KILL : FAULT_SEGV, .first = arrival};
    snprintf(rule.pattern, sizeof(rule.pattern), "%s", point);
    fault_arm(volume.faults, &rule);
}

static void crash_at(const char *point, const struct clients *clients)
{
    const uint64_t fired = volume.faults->fired;
    const uint64_t deadline = monotonic_ns() + REACH_LIMIT_NS;
    arm(point, rng_between(&rng, 1, test_scaled(2, 8)));
    while (volume.faults->fired == fired) {
        ck_assert_msg(monotonic_ns() < deadline, "nothing reaches %s", point);
        clients_check(clients);
        sleep_us(POLL_US);
        if (is_among(in_recovery, point))
            volume_kill(&volume);
    }
    /* Waits for the successor. Without names in the kernel's cache, the clients need lookups again. */
    ck_assert_uint_gt(volume_free_bytes(&volume), 0);
    volume_drop_caches(&volume);
}

/* If a mount's first two copies overlap in time, Linux 6.18 does all copies by reading and writing. */
static void make_first_copy(void)
{
    const char *path = volume_path(&volume, "first");
    const int fd = open(path, O_RDWR | O_CREAT, 0644);
    ck_assert_int_eq(write(fd, "x", 1), 1);
    ck_assert_int_eq(copy_file_range(fd, &(off_t){0}, fd, &(off_t){1}, 1, 0), 1);
    assert_ok(close(fd));
    assert_ok(unlink(path));
}

static void crash_at_every_point(const char *options)
{
    uint64_t count = 0;
    const uint64_t times = test_scaled(1, 20);
    test_need_root();
    rng = rng_from(test_seed());
    volume_format(&volume, "64M");
    volume_use_faults(&volume);
    volume_mount(&volume, options);
    make_first_copy();
    struct clients *clients = clients_start(&volume, CLIENTS, ROUND_OF_EVERYTHING);
    for (char *rest = list_points(), *point; (point = strsep(&rest, "\n")) && *point; count++) {
        fprintf(stderr, "%s\n", point);
        const bool is_declined = strcmp(options, "writeback") == 0 && strcmp(point, "request.lseek") == 0;
        for (uint64_t time = 0; time < times && !is_among(in_unmount, point) && !is_declined; time++)
            crash_at(point, clients);
    }
    clients_stop(clients);
    ck_assert_uint_gt(count, 0);

    const uint64_t fired = volume.faults->fired;
    arm(in_unmount, 1);
    volume_remount(&volume, NULL);
    ck_assert_uint_eq(volume.faults->fired, fired + 1);
    test_note("%s: %lu rounds through %lu crashes at %lu points", options, clients_verify(clients, &volume),
              fired + 1, count);
    volume_unmount(&volume);
}

START_TEST(no_crash_at_any_point_is_noticed)
{
    crash_at_every_point("workers=8");
}

START_TEST(no_crash_at_any_point_is_noticed_with_one_worker)
{
    crash_at_every_point("workers=1");
}

START_TEST(no_crash_at_any_point_is_noticed_with_writeback)
{
    crash_at_every_point("writeback");
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("points");
    test_add_case(suite, no_crash_at_any_point_is_noticed, 1);
    test_add_case(suite, no_crash_at_any_point_is_noticed_with_one_worker, 1);
    test_add_case(suite, no_crash_at_any_point_is_noticed_with_writeback, 1);
    return suite;
}
