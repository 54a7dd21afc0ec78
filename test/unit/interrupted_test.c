/* A record or a checkpoint that was cut short must not mislead the daemons that come later. */
#include <sys/stat.h>

#include "test/support/require.h"
#include "test/support/sim_mount.h"
#include "util/fault.h"

#define VOLUME_BLOCKS (32 * MIB / BLOCK_BYTES)
#define LOOKUPS_TO_FILL_LOG (REGION_MIN_LOG_BYTES / sizeof(struct plog_entry))

static struct sim_mount mount;
static struct sim_mount successor;

static void fail_writes_at_switch(const char *point, void *context)
{
    (void)context;
    if (strcmp(point, "checkpoint.switching") == 0)
        sim_dev_set_faults(mount.dev, &(struct sim_faults){.write_percent = 100});
}

/* A failed write may reach the medium or not, hence the many seeds. */
START_TEST(a_successor_does_not_expect_a_checkpoint_whose_superblock_is_unwritten)
{
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, (uint64_t)_i));
    const uint64_t ino = sim_create(&mount, FS_ROOT_INO, "kept", S_IFREG | 0644);
    fault_set_handler(fail_writes_at_switch, NULL);
    require_eq(fs_checkpoint(mount.fs), -EIO);
    fault_set_handler(NULL, NULL);
    for (uint64_t i = 0; i < LOOKUPS_TO_FILL_LOG; i++) /* so that it is reclaimed */
        sim_lookup(&mount, FS_ROOT_INO, "kept");

    sim_dev_set_faults(mount.dev, &(struct sim_faults){0});
    sim_crash(&mount);
    require_eq(sim_lookup(&mount, FS_ROOT_INO, "kept"), ino);
    sim_mount_close(&mount);
}
END_TEST

START_TEST(space_from_a_grow_is_not_promised_until_its_superblock_is_written)
{
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, (uint64_t)_i));
    const uint64_t ino = sim_create(&mount, FS_ROOT_INO, "large", S_IFREG | 0644);
    const struct fs_request reserve = {
        .kind = OP_FALLOCATE, .ino = ino, .length = VOLUME_BLOCKS * BLOCK_BYTES};
    uint64_t blocks = 0;
    sim_dev_resize(mount.dev, 2 * VOLUME_BLOCKS);
    fault_set_handler(fail_writes_at_switch, NULL);
    require_eq(fs_grow(mount.fs, &blocks, &mount.error), -EIO);
    fault_set_handler(NULL, NULL);
    require_eq(sim_try(&mount, reserve, NULL), -EIO);

    sim_dev_set_faults(mount.dev, &(struct sim_faults){0});
    if (_i % 2 == 0) {
        sim_crash(&mount);
        require_eq(fs_grow(mount.fs, &blocks, &mount.error), 0);
    }
    require_eq(sim_try(&mount, reserve, NULL), 0);
    sim_mount_close(&mount);
}
END_TEST

static void crash_before_record(const char *point, void *context)
{
    (void)context;
    if (strcmp(point, "commit.prepared") != 0)
        return;
    successor.dev = sim_dev_clone(mount.dev);
    successor.options = mount.options;
    successor.region = sim_region_create();
    successor.unique = mount.unique;
    sim_region_copy(&successor.region, &mount.region);
}

/* After a power loss a program does its work again, and the same bytes go to the same blocks. */
START_TEST(a_record_that_lacked_its_data_stays_void_when_that_data_is_written_again)
{
    static uint8_t data[MIB];
    struct rng rng = rng_from(test_seed());
    rng_fill(&rng, data, sizeof(data));
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, test_seed()));
    uint64_t ino = sim_create(&mount, FS_ROOT_INO, "lost", S_IFREG | 0644);
    sim_write(&mount, ino, 0, data, BLOCK_BYTES);
    require_eq(fs_fsync(mount.fs, ino), 0);
    struct dev *torn = sim_dev_clone(mount.dev);
    sim_dev_flip_bit(torn, sim_volume_find_block(torn, data), 0);
    sim_mount_close(&mount);

    sim_mount(&mount, torn);
    const struct fs_request find_lost = {.kind = OP_LOOKUP, .ino = FS_ROOT_INO, .name = "lost"};
    require_eq(sim_try(&mount, find_lost, NULL), -ENOENT);
    ino = sim_create(&mount, FS_ROOT_INO, "again", S_IFREG | 0644);
    sim_write(&mount, ino, 0, data, sizeof(data));
    sim_write(&mount, ino, sizeof(data), data, sizeof(data)); /* enough to be written ahead of its record */
    fault_set_handler(crash_before_record, NULL);
    require_eq(fs_fsync(mount.fs, ino), 0);
    fault_set_handler(NULL, NULL);
    sim_mount_close(&mount);

    sim_crash(&successor);
    require_eq(sim_try(&successor, find_lost, NULL), -ENOENT);
    require_eq(sim_lookup(&successor, FS_ROOT_INO, "again"), ino);
    require_eq(sim_verify(&successor, ino, 0, data, sizeof(data)), 0);
    sim_mount_close(&successor);
}
END_TEST

static void fail_flushes(bool failing)
{
    sim_dev_set_faults(mount.dev, &(struct sim_faults){.flush_percent = failing ? 100 : 0});
}

/* Which writes a failed flush loses depends on the seed. Every other run crashes again once flushes work. */
START_TEST(a_crash_while_flushes_fail_loses_nothing)
{
    static const char data[] = "not yet durable";
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, (uint64_t)_i));
    const uint64_t ino = sim_create(&mount, FS_ROOT_INO, "kept", S_IFREG | 0644);
    require_eq(fs_fsync(mount.fs, ino), 0);
    sim_write(&mount, ino, 0, data, sizeof(data));
    fail_flushes(true);
    for (int crashes = 0; crashes < 2; crashes++) {
        require_eq(fs_fsync(mount.fs, ino), -EIO);
        sim_crash(&mount);
        require_eq(sim_verify(&mount, ino, 0, data, sizeof(data)), 0);
    }
    fail_flushes(false);
    if (_i % 2)
        sim_crash(&mount);
    require_eq(fs_fsync(mount.fs, ino), 0);

    sim_lose_power(&mount, (uint64_t)_i);
    require_eq(sim_verify(&mount, sim_lookup(&mount, FS_ROOT_INO, "kept"), 0, data, sizeof(data)), 0);
    sim_mount_close(&mount);
}
END_TEST

START_TEST(a_device_that_cannot_flush_is_not_mounted)
{
    struct dev *dev = sim_volume_create(VOLUME_BLOCKS, test_seed());
    sim_dev_set_faults(dev, &(struct sim_faults){.flush_percent = 100});
    require_eq(sim_mount_try(&mount, dev, SIM_OPTIONS), -EIO);
    ck_assert_ptr_nonnull(strstr(mount.error.text, "cannot flush"));
    sim_mount_close(&mount);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("interrupted");
    test_add_case(suite, a_successor_does_not_expect_a_checkpoint_whose_superblock_is_unwritten, 6);
    test_add_case(suite, space_from_a_grow_is_not_promised_until_its_superblock_is_written, 4);
    test_add_case(suite, a_record_that_lacked_its_data_stays_void_when_that_data_is_written_again, 1);
    test_add_case(suite, a_crash_while_flushes_fail_loses_nothing, 16);
    test_add_case(suite, a_device_that_cannot_flush_is_not_mounted, 1);
    return suite;
}
