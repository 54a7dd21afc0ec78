/* A commit of part of a block must read the rest. It may give the block up only if that block is at fault. */
#include <sys/stat.h>

#include "test/support/require.h"
#include "test/support/sim_mount.h"

#define VOLUME_BLOCKS (32 * MIB / BLOCK_BYTES)

enum {
    FILE_BLOCKS = 8,
    MANY_TRIES = 10,
};

static struct sim_mount mount;
static uint8_t data[FILE_BLOCKS][BLOCK_BYTES];
static uint64_t ino;

/* Returns where the file is stored. Each of its blocks then has one dirty byte. */
static uint64_t store_and_touch(uint64_t seed)
{
    struct rng rng = rng_from(seed);
    rng_fill(&rng, data, sizeof(data));
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, seed));
    ino = sim_create(&mount, FS_ROOT_INO, "file", S_IFREG | 0644);
    sim_write(&mount, ino, 0, data, sizeof(data));
    require_eq(fs_fsync(mount.fs, ino), 0);

    const uint64_t first = sim_volume_find_block(mount.dev, data[0]);
    for (uint64_t block = 0; block < FILE_BLOCKS; block++) {
        data[block][0]++;
        sim_write(&mount, ino, block * BLOCK_BYTES, data[block], 1);
    }
    return first;
}

static void try_to_commit(struct sim_faults faults)
{
    sim_dev_set_faults(mount.dev, &faults);
    for (uint32_t i = 0; i < MANY_TRIES; i++)
        (void)fs_fsync(mount.fs, ino);
    sim_dev_set_faults(mount.dev, &(struct sim_faults){0});
}

START_TEST(a_bad_block_does_not_take_its_neighbours_with_it)
{
    const uint64_t bad = 3;
    const uint64_t first = store_and_touch(test_seed());
    try_to_commit((struct sim_faults){.unreadable_block = first + bad, .unreadable_blocks = 1});
    for (uint64_t block = 0; block < FILE_BLOCKS; block++)
        require_eq(sim_verify(&mount, ino, block * BLOCK_BYTES, data[block], BLOCK_BYTES),
                   block == bad ? -EIO : 0);
    sim_mount_close(&mount);
}
END_TEST

START_TEST(a_device_that_comes_back_by_fits_loses_nothing)
{
    store_and_touch((uint64_t)_i);
    try_to_commit((struct sim_faults){.read_percent = 100});
    try_to_commit((struct sim_faults){.read_percent = 20});
    require_eq(fs_fsync(mount.fs, ino), 0);
    require_eq(sim_verify(&mount, ino, 0, data, sizeof(data)), 0);
    sim_mount_close(&mount);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("unreadable");
    test_add_case(suite, a_bad_block_does_not_take_its_neighbours_with_it, 1);
    test_add_case(suite, a_device_that_comes_back_by_fits_loses_nothing, 16);
    return suite;
}
