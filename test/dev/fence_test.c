/* A write outlives the process that made it. The controls repeat a check with the fence disabled. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "test/dev/fixture.h"
#include "test/dev/slow_disk.h"
#include "test/support/volume.h"
#include "util/claim.h"

enum {
    WRITTEN_BLOCKS = 4,
    FILE_BLOCKS = 1024,
    HOLD_US = 500000,
    /* Where the successor is expected to jump the gun, it gets all the time that a busy machine may need. */
    CONTROL_HOLD_US = 30000000,
    POLL_US = 5000,
};

static struct slow_disk *disk;
static uint64_t hold_us = HOLD_US;

static void start_disk(void)
{
    disk = slow_disk_start(64 * MIB, SLOW_DISK_ASYNCHRONOUS);
}

static const char *slow_block_device(void)
{
    return fixture_loop(disk->path, "--direct-io=on");
}

static void disable_fence(void)
{
    sandbox_disable_fence();
    hold_us = CONTROL_HOLD_US;
}

/* Lets the held writes go after a while, or as soon as someone has read the disk under them. */
static void *release_later(void *unused)
{
    for (uint64_t waited_us = 0; waited_us < hold_us && disk->reads_while_held == 0; waited_us += POLL_US)
        sleep_us(POLL_US);
    disk->hold_writes = false;
    return unused;
}

/* Call slow_disk_await_held_write() first. Joining the thread waits for the release. */
static pthread_t kill_with_write_in_flight(pid_t pid)
{
    disk->reads_while_held = 0;
    assert_ok(kill(pid, SIGKILL));
    pthread_t releaser;
    ck_assert_int_eq(pthread_create(&releaser, NULL, release_later, NULL), 0);
    return releaser;
}

/* The writer uses one path and its successor another, or the same. */
static bool successor_waits(const char *writer_path, const char *successor_path)
{
    disk->hold_writes = true;
    const pid_t writer = fixture_start_writer(writer_path, 1, WRITTEN_BLOCKS);
    slow_disk_await_held_write(disk);
    const pthread_t releaser = kill_with_write_in_flight(writer);
    ck_assert_int_eq(process_wait(writer), 128 + SIGKILL);

    struct claim claim;
    ck_assert_int_eq(claim_take(successor_path, 0, &claim, NULL), 0);
    struct dev *successor = fixture_open(successor_path, (struct dev_options){0});
    ck_assert_int_eq(dev_fence(successor), 0);
    const bool sees_write = fixture_holds(successor, 1, 0, 1);
    pthread_join(releaser, NULL);
    return sees_write && disk->reads_while_held == 0;
}

START_TEST(the_fence_waits_for_a_dead_writer_on_a_block_device)
{
    const char *device = slow_block_device();
    ck_assert(successor_waits(device, device));
}

START_TEST(without_the_fence_a_block_device_is_read_too_early)
{
    const char *device = slow_block_device();
    disable_fence();
    ck_assert(!successor_waits(device, device));
}

START_TEST(the_fence_waits_for_a_dead_writer_on_an_image)
{
    ck_assert(successor_waits(disk->path, disk->path));
}

START_TEST(a_claim_waits_for_a_dead_writer_that_used_another_path)
{
    ck_assert(successor_waits(slow_block_device(), disk->path));
}

START_TEST(without_the_fence_another_path_is_read_too_early)
{
    const char *device = slow_block_device();
    disable_fence();
    ck_assert(!successor_waits(device, disk->path));
}

/* Returns NULL if fsync succeeds. */
static void *sync_file(void *fd)
{
    return fsync(*(int *)fd) == 0 ? NULL : fd;
}

/* The daemon is killed in the middle of an fsync, which has to succeed all the same. */
static bool next_daemon_waits(void)
{
    /* A successor flushes before it reads. This disk's flush, unlike a real one's, waits for held writes. */
    sandbox_skip_call(SYS_fdatasync);
    struct volume volume = {
        .image = slow_block_device(), .dir = test_path("mnt"), .bin = SOURCE_ROOT "/build"};
    MUST_RUN("mkdir", volume.dir);
    MUST_RUN(SOURCE_ROOT "/build/mkfs.ananke", volume.image);
    volume_mount(&volume, "commit=3600");
    const pid_t daemon = (pid_t)volume_status(&volume, "daemon_pid");
    const size_t bytes = FILE_BLOCKS * BLOCK_BYTES;
    uint8_t *wanted = fixture_pattern(test_seed(), 0, FILE_BLOCKS);
    int fd = open(volume_path(&volume, "file"), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    /* A mount's first write is a lone pwrite() of the superblock, which the daemon would have to outlive. */
    assert_ok(fsync(fd));

    disk->hold_writes = true;
    ck_assert_int_eq(write(fd, wanted, bytes), bytes);
    pthread_t syncer;
    ck_assert_int_eq(pthread_create(&syncer, NULL, sync_file, &fd), 0);
    slow_disk_await_held_write(disk);
    pthread_join(kill_with_write_in_flight(daemon), NULL);
    void *sync_failed = NULL;
    pthread_join(syncer, &sync_failed);
    close(fd);
    if (disk->reads_while_held != 0) {
        volume_unmount(&volume);
        return false;
    }

    ck_assert_ptr_null(sync_failed);
    ck_assert_uint_eq(volume_status(&volume, "recoveries"), 1);
    volume_remount(&volume, NULL);
    uint8_t *found = must_alloc(bytes);
    fd = open(volume_path(&volume, "file"), O_RDONLY | O_CLOEXEC);
    ck_assert_int_eq(read(fd, found, bytes), bytes);
    ck_assert(memcmp(found, wanted, bytes) == 0);
    close(fd);
    free(found);
    volume_unmount(&volume);
    return true;
}

START_TEST(a_mounts_next_daemon_waits_for_the_dead_ones_write)
{
    ck_assert(next_daemon_waits());
}

START_TEST(without_the_fence_a_mounts_next_daemon_reads_too_early)
{
    disable_fence();
    ck_assert(!next_daemon_waits());
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("fence");
    TCase *device = tcase_create("device");
    tcase_add_checked_fixture(device, start_disk, NULL);
    tcase_add_test(device, the_fence_waits_for_a_dead_writer_on_a_block_device);
    tcase_add_test(device, without_the_fence_a_block_device_is_read_too_early);
    tcase_add_test(device, the_fence_waits_for_a_dead_writer_on_an_image);
    tcase_add_test(device, a_claim_waits_for_a_dead_writer_that_used_another_path);
    tcase_add_test(device, without_the_fence_another_path_is_read_too_early);
    suite_add_tcase(suite, device);

    TCase *mount = tcase_create("mount");
    tcase_add_checked_fixture(mount, start_disk, NULL);
    tcase_add_test(mount, a_mounts_next_daemon_waits_for_the_dead_ones_write);
    tcase_add_test(mount, without_the_fence_a_mounts_next_daemon_reads_too_early);
    suite_add_tcase(suite, mount);
    return suite;
}
