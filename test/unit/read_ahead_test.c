/* The core reads ahead for a file whose blocks are asked for one by one. */
#include <sys/stat.h>

#include "test/support/require.h"
#include "test/support/sim_mount.h"

#define VOLUME_BLOCKS (32 * MIB / BLOCK_BYTES)

enum {
    FILE_BLOCKS = 256,
    REWRITES = 4,
};

START_TEST(lone_blocks_take_few_reads_and_are_fresh_after_each_rewrite)
{
    static uint8_t data[FILE_BLOCKS][BLOCK_BYTES];
    struct sim_mount mount;
    struct rng rng = rng_from(test_seed());
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, test_seed()));
    const uint64_t ino = sim_create(&mount, FS_ROOT_INO, "file", S_IFREG | 0644);
    for (uint32_t round = 0; round < REWRITES; round++) {
        rng_fill(&rng, data, sizeof(data));
        sim_write(&mount, ino, 0, data, sizeof(data));
        require_eq(fs_fsync(mount.fs, ino), 0);

        const uint64_t reads_before = sim_dev_counts(mount.dev).reads;
        for (uint64_t block = 0; block < FILE_BLOCKS; block++)
            require_eq(sim_verify(&mount, ino, block * BLOCK_BYTES, data[block], BLOCK_BYTES), 0);
        ck_assert_uint_lt(sim_dev_counts(mount.dev).reads - reads_before, FILE_BLOCKS / 16);
    }
    sim_mount_close(&mount);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("read_ahead");
    test_add_case(suite, lone_blocks_take_few_reads_and_are_fresh_after_each_rewrite, 1);
    return suite;
}
