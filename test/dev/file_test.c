/* Images and block devices in bad surroundings. Loop tests run with a lone transfer, then through a ring. */
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "dev/handle.h"
#include "test/dev/fixture.h"
#include "test/dev/slow_disk.h"
#include "util/pulse.h"

static const uint32_t lengths[] = {16, 600};
static struct dev *dev;

static void use(const char *path)
{
    dev = fixture_open(path, (struct dev_options){0});
}

static void close_target(void)
{
    dev_close(dev);
}

static bool is_direct(void)
{
    return fcntl(((struct handle *)dev)->fd, F_GETFL) & O_DIRECT;
}

static const char *refusal(const char *path, int code)
{
    struct error error;
    ck_assert_int_eq(dev_open(path, &(struct dev_options){0}, &dev, &error), code);
    assert_contains(error.text, path);
    return test_text("%s", error.text);
}

START_TEST(what_cannot_hold_a_volume_is_refused_by_name)
{
    assert_ok(mkfifo(test_path("fifo"), 0600));
    assert_contains(refusal(test_path("fifo"), -ENOTBLK), "pipe");
    assert_contains(refusal(test_path("."), -EISDIR), "directory");
    assert_contains(refusal(test_path("absent"), -ENOENT), "No such file");
    assert_contains(refusal("/dev/null", -ENOTBLK), "not an NVMe namespace");
}

START_TEST(an_unwritable_image_opens_only_for_reading)
{
    const char *image = fixture_image("image", MIB);
    assert_ok(chmod(image, 0444));
    if (geteuid() == 0)
        assert_ok(seteuid(1));
    assert_contains(refusal(image, -EACCES), "write access");
    dev = fixture_open(image, (struct dev_options){.read_only = true});
    assert_ok(seteuid(getuid()));
}

START_TEST(a_read_only_device_opens_only_for_reading)
{
    const char *loop = fixture_loop(fixture_image("image", MIB), "--read-only");
    assert_contains(refusal(loop, -EROFS), "read-only");
    dev = fixture_open(loop, (struct dev_options){.read_only = true});
    ck_assert_int_eq(dev_flush(dev), 0);
}

START_TEST(direct_io_is_used_where_it_is_allowed)
{
    use(fixture_loop(fixture_image("image", MIB), NULL));
    ck_assert(is_direct());
    dev_close(dev);

    fixture_mount("host", "none", "ramfs", NULL);
    use(fixture_image("host/image", 4 * MIB));
    ck_assert(!is_direct());
    ck_assert_int_eq(fixture_write(dev, 1, 0, 600), 0);
    ck_assert(fixture_holds(dev, 1, 0, 600));
    ck_assert_int_eq(dev_discard(dev, 0, 1), -EOPNOTSUPP);
}

START_TEST(a_batch_goes_through_io_uring)
{
    use(fixture_image("image", 4 * MIB));
    sandbox_forbid_call(SYS_pwrite64);
    ck_assert_int_eq(fixture_write(dev, 1, 0, 600), 0);
    ck_assert(fixture_holds(dev, 1, 0, 600));
}

START_TEST(forbidden_io_uring_gives_a_notice_and_still_works)
{
    fixture_capture_log();
    sandbox_forbid_call(_i == 0 ? SYS_io_uring_setup : SYS_io_uring_enter);
    use(fixture_image("image", 4 * MIB));
    assert_contains(fixture_log(), "using pread and pwrite");
    ck_assert_int_eq(fixture_write(dev, 1, 0, 600), 0);
    ck_assert(fixture_holds(dev, 1, 0, 600));
}

START_TEST(two_daemons_get_their_rings_within_a_users_memlock_limit)
{
    const char *image = fixture_image("image", MIB);
    assert_ok(chmod(image, 0666));
    assert_ok(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 * MIB, 8 * MIB}));
    fixture_capture_log();
    fixture_become_nobody();
    struct dev *standby = fixture_open(image, (struct dev_options){.threads = 64});
    dev = fixture_open(image, (struct dev_options){.threads = 64});
    ck_assert_str_eq(fixture_log(), "");
    dev_close(standby);
}

START_TEST(a_truncated_image_gives_errors_and_never_zeros)
{
    const char *image = fixture_image("image", 4 * MIB);
    const off_t cut = (off_t)((lengths[_i] - 1) * BLOCK_BYTES + 100);
    use(image);
    ck_assert_int_eq(fixture_write(dev, 1, 0, lengths[_i]), 0);
    assert_ok(truncate(image, cut));
    fixture_capture_log();

    void *buffer = must_alloc_blocks(lengths[_i]);
    ck_assert_int_eq(dev_read(dev, 0, lengths[_i], buffer), -EIO);
    assert_contains(fixture_log(), "truncated");
    ck_assert_int_eq(dev_write(dev, 1000, 1, buffer), -EIO);
    ck_assert_int_eq(dev_read(dev, 900, 1, buffer), -EIO);
    ck_assert(fixture_holds(dev, 1, 0, lengths[_i] - 1));
    free(buffer);
}

START_TEST(a_full_host_filesystem_is_named_and_can_be_recovered_from)
{
    fixture_mount("host", "none", "tmpfs", "size=4m");
    use(fixture_image("host/image", 64 * MIB));
    ck_assert_int_eq(fixture_write(dev, 1, 0, 1020), 0);
    fixture_capture_log();
    ck_assert_int_eq(fixture_write(dev, 2, 2000, lengths[_i]), -ENOSPC);
    assert_contains(fixture_log(), "the filesystem that holds the image is full");

    ck_assert_int_eq(dev_discard(dev, 0, 1020), 0);
    ck_assert_int_eq(fixture_write(dev, 2, 2000, lengths[_i]), 0);
    ck_assert(fixture_holds(dev, 2, 2000, lengths[_i]));
}

START_TEST(a_grown_image_is_usable_once_measured)
{
    const char *image = fixture_image("image", MIB + 100);
    use(image);
    ck_assert_uint_eq(dev->blocks, 256);
    assert_ok(truncate(image, 2 * MIB));
    ck_assert_int_eq(fixture_write(dev, 1, 511, 1), -EIO);
    ck_assert_int_eq(dev_measure(dev), 0);
    ck_assert_int_eq(fixture_write(dev, 1, 511, 1), 0);
}

/* Without O_DIRECT, under which FUSE hides short transfers. */
static struct slow_disk *use_slow_disk(void)
{
    struct slow_disk *disk = slow_disk_start(4 * MIB, SLOW_DISK_SYNCHRONOUS);
    use(disk->path);
    assert_ok(fcntl(((struct handle *)dev)->fd, F_SETFL, 0));
    return disk;
}

START_TEST(short_and_interrupted_transfers_are_carried_on)
{
    struct slow_disk *disk = use_slow_disk();
    disk->most_bytes = 3 * BLOCK_BYTES;
    disk->fail_with = EINTR;
    disk->failures = 3;
    ck_assert_int_eq(fixture_write(dev, 1, 5, lengths[_i]), 0);
    disk->failures = 3;
    if (_i == 1) /* FUSE may pad a short read from a ring; the truncated image covers that case */
        disk->most_bytes = 0;
    ck_assert(fixture_holds(dev, 1, 5, lengths[_i]));
    disk->failures = 3;
    ck_assert_int_eq(dev_flush(dev), 0);
    ck_assert_int_eq(disk->failures, 0);
}

START_TEST(a_failure_is_reported_for_its_own_transfer_alone)
{
    struct slow_disk *disk = use_slow_disk();
    uint8_t *bytes = fixture_pattern(1, 0, 8);
    struct dev_io ios[8];
    for (uint32_t i = 0; i < ARRAY_COUNT(ios); i++)
        ios[i] = (struct dev_io){DEV_WRITE, 1, i, bytes + i * BLOCK_BYTES, 0};
    fixture_capture_log();
    disk->fail_with = EIO;
    disk->failures = 1;
    ck_assert_int_eq(dev_transfer(dev, ios, ARRAY_COUNT(ios)), -EIO);

    int failed = 0;
    for (uint32_t i = 0; i < ARRAY_COUNT(ios); i++) {
        ck_assert_int_eq(fixture_holds(dev, 1, i, 1), ios[i].result == 0);
        failed += ios[i].result != 0;
    }
    ck_assert_int_eq(failed, 1);
    assert_contains(fixture_log(), "cannot write 4096 bytes at byte");
    free(bytes);
}

START_TEST(a_failing_device_does_not_flood_the_log)
{
    struct slow_disk *disk = use_slow_disk();
    fixture_capture_log();
    disk->fail_with = EIO;
    disk->failures = 100;
    for (int i = 0; i < 100; i++)
        ck_assert_int_eq(dev_flush(dev), -EIO);
    int lines = 0;
    for (const char *at = fixture_log(); (at = strstr(at, "cannot flush")); at++)
        lines++;
    ck_assert(lines >= 10 && lines <= 20);
}

/* The kernel keeps the pages that it failed to write, and calls them clean. */
START_TEST(without_direct_io_a_write_that_a_flush_lost_cannot_be_read_back)
{
    struct slow_disk *disk = slow_disk_start(8 * MIB, SLOW_DISK_ASYNCHRONOUS);
    use(fixture_loop(disk->path, "--direct-io=on"));
    const int fd = ((struct handle *)dev)->fd;
    ck_assert_int_eq(fixture_write(dev, 1, 0, 1), 0);
    ck_assert_int_eq(fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_DIRECT), 0);
    ck_assert_int_eq(fixture_write(dev, 2, 0, 1), 0);
    fixture_capture_log();
    disk->fail_with = EIO;
    disk->failures = 1;
    ck_assert_int_eq(dev_flush(dev), -EIO);
    ck_assert(fixture_holds(dev, 1, 0, 1));
}

static struct pulse writer_pulse;

static void *write_batch(void *result)
{
    pulse_begin(&writer_pulse);
    *(int *)result = fixture_write(dev, 1, 0, 300);
    return NULL;
}

START_TEST(a_stalled_call_does_not_hold_up_another)
{
    struct slow_disk *disk = slow_disk_start(8 * MIB, SLOW_DISK_ASYNCHRONOUS);
    use(fixture_loop(disk->path, "--direct-io=on"));
    ck_assert_int_eq(fixture_write(dev, 2, 1000, 300), 0);
    disk->hold_writes = true;
    pthread_t writer;
    int result = 1;
    ck_assert_int_eq(pthread_create(&writer, NULL, write_batch, &result), 0);
    slow_disk_await_held_write(disk);

    ck_assert(fixture_holds(dev, 2, 1000, 300));
    ck_assert(pulse_is_lively(&writer_pulse) && pulse_is_lively(&writer_pulse));
    disk->hold_writes = false;
    pthread_join(writer, NULL);
    ck_assert_int_eq(result, 0);
    /* The writer never said that it was done, so once the device is no excuse it counts as hung. */
    ck_assert(pulse_is_lively(&writer_pulse) && !pulse_is_lively(&writer_pulse));
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("file");
    TCase *tests = tcase_create("file");
    tcase_add_checked_fixture(tests, NULL, close_target);
    tcase_add_test(tests, what_cannot_hold_a_volume_is_refused_by_name);
    tcase_add_test(tests, an_unwritable_image_opens_only_for_reading);
    tcase_add_test(tests, a_read_only_device_opens_only_for_reading);
    tcase_add_test(tests, direct_io_is_used_where_it_is_allowed);
    tcase_add_test(tests, a_batch_goes_through_io_uring);
    tcase_add_loop_test(tests, forbidden_io_uring_gives_a_notice_and_still_works, 0, 2);
    tcase_add_test(tests, two_daemons_get_their_rings_within_a_users_memlock_limit);
    tcase_add_loop_test(tests, a_truncated_image_gives_errors_and_never_zeros, 0, 2);
    tcase_add_loop_test(tests, a_full_host_filesystem_is_named_and_can_be_recovered_from, 0, 2);
    tcase_add_test(tests, a_grown_image_is_usable_once_measured);
    tcase_add_loop_test(tests, short_and_interrupted_transfers_are_carried_on, 0, 2);
    tcase_add_test(tests, a_failure_is_reported_for_its_own_transfer_alone);
    tcase_add_test(tests, a_failing_device_does_not_flood_the_log);
    tcase_add_test(tests, without_direct_io_a_write_that_a_flush_lost_cannot_be_read_back);
    tcase_add_test(tests, a_stalled_call_does_not_hold_up_another);
    suite_add_tcase(suite, tests);
    return suite;
}
