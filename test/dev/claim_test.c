/* Who is refused and who is waited for. A tmpfs with the target as its source stands for a mount. */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "test/dev/fixture.h"
#include "util/claim.h"
#include "util/escape.h"

#define GRACE_US (CLAIM_GRACE_SECONDS * UINT64_C(1000000))

static const char *image;
static struct claim holder;

static void make_image(void)
{
    image = fixture_image("an image, #1 \\ é", 16 * MIB);
}

static void hold(const char *target, uint32_t flags)
{
    struct error error;
    ck_assert_msg(claim_take(target, flags, &holder, &error) == 0, "%s", error.text);
}

/* Each way of refusing has its own words, so they also show that it was not the grace period running out. */
static void assert_refused(const char *target, uint32_t flags, const char *words)
{
    struct claim claim;
    struct error error;
    ck_assert_int_eq(claim_take(target, flags, &claim, &error), -EBUSY);
    assert_contains(error.text, escape(target).text);
    assert_contains(error.text, words);
    ck_assert(claim.fds[0] == -1 && claim.fds[1] == -1);
}

static bool is_held_exclusively(const char *device)
{
    const int fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
    if (fd >= 0)
        close(fd);
    return fd < 0 && errno == EBUSY;
}

START_TEST(readers_and_writers_all_exclude_one_another)
{
    hold(image, CLAIM_OFFLINE | (_i & 1 ? CLAIM_READ_ONLY : 0));
    assert_refused(image, _i & 2 ? CLAIM_READ_ONLY : 0, "in use by mkfs or fsck");
    claim_release(&holder);
    hold(image, 0);
}

START_TEST(links_lead_to_the_same_claim)
{
    assert_ok(symlink(image, test_path("soft")));
    assert_ok(link(image, test_path("hard")));
    hold(image, CLAIM_OFFLINE);
    assert_refused(test_path("soft"), 0, "in use");
    assert_refused(test_path("hard"), 0, "in use");
}

START_TEST(a_claim_lasts_until_its_last_copy_dies)
{
    hold(image, CLAIM_OFFLINE);
    const pid_t heir = fork();
    assert_ok(heir);
    if (heir == 0)
        _exit(pause());
    claim_release(&holder);
    assert_refused(image, 0, "in use");
    assert_ok(kill(heir, SIGKILL));
    process_wait(heir);
    hold(image, 0);
}

START_TEST(a_reader_needs_no_write_access)
{
    assert_ok(chmod(image, 0444));
    fixture_become_nobody();
    struct claim claim;
    ck_assert_int_eq(claim_take(image, 0, &claim, NULL), -EACCES);
    hold(image, CLAIM_READ_ONLY);
}

START_TEST(a_mounted_target_is_refused_with_its_mount_point)
{
    hold(image, 0);
    const char *folder = fixture_mount("mount point", image, "tmpfs", NULL);
    assert_refused(image, 0, test_text("already mounted on %s;", folder));
}

START_TEST(a_mount_in_another_namespace_is_found)
{
    test_need_root();
    hold(image, 0);
    const char *folder = test_path("mnt");
    assert_ok(mkdir(folder, 0755));
    const pid_t child = fork();
    assert_ok(child);
    if (child == 0)
        _exit(unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
              mount(image, folder, "tmpfs", 0, NULL) || mkdir(test_path("ready"), 0755) || pause());
    while (access(test_path("ready"), F_OK) != 0)
        sleep_us(1000);
    assert_refused(image, 0, "in another mount namespace");
}

static _Atomic bool has_left;

/* Slow to notice the unmount, and then slower than the grace period over its last commit. */
static void *leave_slowly(void *unused)
{
    sleep_us(GRACE_US / 20);
    claim_mark_leaving(&holder);
    sleep_us(GRACE_US);
    has_left = true;
    claim_release(&holder);
    return unused;
}

START_TEST(a_holder_making_its_last_commit_is_waited_for)
{
    fixture_capture_log();
    hold(image, 0);
    pthread_t leaver;
    ck_assert_int_eq(pthread_create(&leaver, NULL, leave_slowly, NULL), 0);
    struct claim claim;
    ck_assert_int_eq(claim_take(image, 0, &claim, NULL), 0);
    ck_assert(has_left);
    assert_contains(fixture_log(), "waiting for the last commit");
    pthread_join(leaver, NULL);
}

START_TEST(a_holder_that_stays_out_of_sight_is_refused_in_the_end)
{
    hold(image, 0);
    assert_refused(image, 0, "lazily unmounted");
}

START_TEST(a_block_device_is_held_against_the_kernel_unless_that_will_hold_it)
{
    const char *loop = fixture_loop(image, NULL);
    hold(loop, 0);
    ck_assert(is_held_exclusively(loop));
    claim_release(&holder);
    hold(loop, CLAIM_KERNEL_HOLDS | CLAIM_OFFLINE);
    ck_assert(!is_held_exclusively(loop));
    assert_refused(loop, 0, "in use");
}

START_TEST(a_block_device_that_another_program_holds_is_refused)
{
    const char *loop = fixture_loop(image, NULL);
    assert_ok(open(loop, O_RDONLY | O_EXCL | O_CLOEXEC));
    assert_refused(loop, CLAIM_KERNEL_HOLDS, "another program");
    assert_refused(image, 0, loop);
}

START_TEST(a_kernel_mount_keeps_both_the_device_and_its_image)
{
    const char *loop = fixture_loop(image, NULL);
    MUST_RUN("mkfs.ext4", "-q", loop);
    const char *folder = fixture_mount("mnt", loop, "ext4", NULL);
    assert_refused(loop, 0, test_text("already mounted on %s;", folder));
    assert_refused(image, 0, test_text("already mounted on %s through %s;", folder, loop));

    assert_ok(chmod(image, 0666));
    fixture_become_nobody();
    assert_refused(image, 0, "already mounted");
}

START_TEST(a_loop_device_over_a_mounted_image_is_refused)
{
    hold(image, 0);
    fixture_mount("mnt", image, "tmpfs", NULL);
    assert_refused(fixture_loop(image, NULL), 0, "already mounted");
    assert_refused(fixture_loop(image, "--offset=1M"), 0, "is a part of");
}

START_TEST(loop_devices_over_different_parts_of_an_image_do_not_exclude_each_other)
{
    const char *first = fixture_loop(image, "--sizelimit=8M");
    const char *second = fixture_loop(image, "--offset=8M");
    hold(first, CLAIM_OFFLINE);
    struct claim claim;
    ck_assert_int_eq(claim_take(second, CLAIM_OFFLINE, &claim, NULL), 0);
    claim_release(&holder);
    assert_refused(image, 0, second);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("claim");
    TCase *tests = tcase_create("claim");
    tcase_add_checked_fixture(tests, make_image, NULL);
    tcase_add_loop_test(tests, readers_and_writers_all_exclude_one_another, 0, 4);
    tcase_add_test(tests, links_lead_to_the_same_claim);
    tcase_add_test(tests, a_claim_lasts_until_its_last_copy_dies);
    tcase_add_test(tests, a_reader_needs_no_write_access);
    tcase_add_test(tests, a_mounted_target_is_refused_with_its_mount_point);
    tcase_add_test(tests, a_mount_in_another_namespace_is_found);
    tcase_add_test(tests, a_holder_making_its_last_commit_is_waited_for);
    tcase_add_test(tests, a_holder_that_stays_out_of_sight_is_refused_in_the_end);
    tcase_add_test(tests, a_block_device_is_held_against_the_kernel_unless_that_will_hold_it);
    tcase_add_test(tests, a_block_device_that_another_program_holds_is_refused);
    tcase_add_test(tests, a_kernel_mount_keeps_both_the_device_and_its_image);
    tcase_add_test(tests, a_loop_device_over_a_mounted_image_is_refused);
    tcase_add_test(tests, loop_devices_over_different_parts_of_an_image_do_not_exclude_each_other);
    suite_add_tcase(suite, tests);
    return suite;
}
