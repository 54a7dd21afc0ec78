/* While the device refuses writes, what is on the volume and in memory can still be copied to safety. */
#include <sys/stat.h>

#include "test/support/require.h"
#include "test/support/sim_mount.h"

#define VOLUME_BLOCKS (32 * MIB / BLOCK_BYTES)
#define LOOKUPS_TO_FILL_LOG (REGION_MIN_LOG_BYTES / sizeof(struct plog_entry))

START_TEST(names_are_found_and_held_though_the_log_is_full)
{
    static struct sim_mount mount;
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, test_seed()));
    sim_dev_set_faults(mount.dev, &(struct sim_faults){.write_percent = 100});
    fs_start_background(mount.fs, false);
    sim_create(&mount, FS_ROOT_INO, "busy", S_IFREG | 0644);
    const uint64_t ino = sim_create(&mount, FS_ROOT_INO, "precious", S_IFREG | 0644);
    sim_write(&mount, ino, 0, "unsaved", 7);
    sim_forget(&mount, ino);
    for (uint64_t i = 0; i < LOOKUPS_TO_FILL_LOG; i++)
        sim_lookup(&mount, FS_ROOT_INO, "busy");
    require_eq(sim_lookup(&mount, FS_ROOT_INO, "precious"), ino);
    require_eq(sim_verify(&mount, ino, 0, "unsaved", 7), 0);

    /* The log's last word is that the file was forgotten. */
    fs_destroy(mount.fs);
    mount.fs = NULL;
    sim_dev_set_faults(mount.dev, &(struct sim_faults){0});
    sim_crash(&mount);
    sim_do(&mount, (struct fs_request){.kind = OP_UNLINK, .ino = FS_ROOT_INO, .name = "precious"});
    require_eq(sim_verify(&mount, ino, 0, "unsaved", 7), 0);
    sim_unmount(&mount);
    dev_close(mount.dev);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("outage");
    test_add_case(suite, names_are_found_and_held_though_the_log_is_full, 1);
    return suite;
}
