#include "dev/probe.h"
#include "test/dev/fixture.h"
#include "test/dev/slow_disk.h"

static const struct {
    const char *command; /* with the image as $0 */
    const char *what;
} contents[] = {
    {"mkfs.ext4 -q \"$0\"", "an ext4 filesystem"},
    {"mkswap \"$0\"", "a swap signature"},
    {"echo 'label: dos' | sfdisk -q \"$0\"", "a dos partition table"},
    {"echo 'label: gpt' | sfdisk -q \"$0\"", "a gpt partition table"},
    /* Only the backup at the end of the disk is left. */
    {"echo 'label: gpt' | sfdisk -q \"$0\" && dd if=/dev/zero of=\"$0\" bs=1M count=1 conv=notrunc",
     "a gpt partition table"},
};

START_TEST(existing_data_is_named_and_can_be_wiped)
{
    const char *image = fixture_image("image", 16 * MIB);
    char what[64];
    MUST_RUN("sh", "-c", test_text("PATH=$PATH:/usr/sbin; %s", contents[_i].command), image);
    ck_assert_int_eq(dev_probe_signature(image, what, sizeof(what), NULL), 1);
    ck_assert_str_eq(what, contents[_i].what);
    ck_assert_int_eq(dev_wipe_signatures(image, NULL), 0);
    ck_assert_int_eq(dev_probe_signature(image, what, sizeof(what), NULL), 0);
}

START_TEST(a_blank_target_of_any_size_holds_nothing)
{
    static const uint64_t sizes[] = {0, 100, MIB, 1024 * GIB};
    const char *image = fixture_image("image", sizes[_i]);
    char what[64];
    ck_assert_int_eq(dev_probe_signature(image, what, sizeof(what), NULL), 0);
    ck_assert_int_eq(dev_wipe_signatures(image, NULL), 0);
}

START_TEST(an_unreadable_target_is_not_taken_for_blank)
{
    struct slow_disk *disk = slow_disk_start(16 * MIB, SLOW_DISK_SYNCHRONOUS);
    disk->fail_with = EIO;
    disk->failures = INT32_MAX;
    char what[64];
    struct error error;
    ck_assert_int_eq(dev_probe_signature(disk->path, what, sizeof(what), &error), -EIO);
    assert_contains(error.text, "read error");
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("probe");
    TCase *tests = tcase_create("probe");
    tcase_add_loop_test(tests, existing_data_is_named_and_can_be_wiped, 0, ARRAY_COUNT(contents));
    tcase_add_loop_test(tests, a_blank_target_of_any_size_holds_nothing, 0, 4);
    tcase_add_test(tests, an_unreadable_target_is_not_taken_for_blank);
    suite_add_tcase(suite, tests);
    return suite;
}
