/* The core on a bad disk. Random errors in long runs are in test/model/model_test.c. */
#include "fs/store/format.h"
#include "test/damage/scene.h"

static struct scene scene;

/* ---- One bad block, for each block that was ever written ---- */

struct bad_block {
    uint64_t block;
    bool unreadable; /* or else one bit is flipped */
    bool takeover;   /* with a p-log and a journal to replay; or else a mount after an unmount */
};

/* Whatever fails, this must end. */
static void keep_working(struct sim_mount *mount)
{
    const struct model *model = &scene.run.model;
    for (size_t i = 0; i < model->count; i++) {
        const struct node *node = model->histories[i].newest;
        const struct fs_request write = {.kind = OP_WRITE, .ino = node->stat.ino, .data = "x", .length = 1};
        const int result = node_is_alive(node) && node->content ? sim_try(mount, write, NULL) : 0;
        require(result == 0 || result == -EIO, "a write: %s", strerror(-result));
    }
    fs_finish(mount->fs, &mount->error);
}

static enum verdict damage_block(const void *argument)
{
    const struct bad_block *bad = argument;
    struct sim_mount *mount = &scene.copy;
    scene.dead_may_linger = bad->takeover;
    if (bad->unreadable)
        sim_dev_set_faults(mount->dev,
                           &(struct sim_faults){.unreadable_block = bad->block, .unreadable_blocks = 1});
    else
        sim_dev_flip_bit(mount->dev, bad->block, (uint32_t)rng_next(&(struct rng){bad->block}));
    if (sim_mount_try_recover(mount) != 0) {
        require(
            strstr(mount->error.text, bad->unreadable ? "cannot be read; run fsck" : "is damaged; run fsck"),
            "the refusal is: %s", mount->error.text);
        return REFUSED;
    }
    const uint64_t unreadable = scene_compare(&scene);
    fs_sync_all(mount->fs);
    fs_checkpoint(mount->fs);
    scene_compare(&scene);
    keep_working(mount);
    return unreadable > 0 ? REPORTED : UNNOTICED;
}

/* Tries every `stride`-th block that was ever written, from the `first` of them on. */
static void try_blocks(struct bad_block bad, uint64_t first, uint64_t stride, uint64_t counts[VERDICTS])
{
    struct dev *dev = scene.run.mount.dev;
    uint64_t written = 0;
    for (bad.block = 0; bad.block < dev->blocks; bad.block++) {
        const bool padding = bad.block < HEADER_BLOCKS && bad.block % SUPER_SPACING_BLOCKS != 0;
        if (!padding && sim_dev_is_written(dev, bad.block) && written++ % stride == first)
            counts[scene_try(&scene, damage_block, &bad, test_text("block %" PRIu64, bad.block))]++;
    }
}

/* The quick test takes one sample after another, until a block that is in use was among them. */
START_TEST(a_bad_block_gives_eio_or_a_refusal_and_never_wrong_bytes)
{
    const struct bad_block bad = {.unreadable = _i % 2, .takeover = _i / 2};
    const uint64_t stride = test_scaled(13, 1);
    uint64_t counts[VERDICTS] = {0};
    for (uint64_t seed = test_seed(); seed < test_seed() + test_scaled(1, 2); seed++) {
        scene_open(&scene, seed);
        if (!bad.takeover)
            run_require(&scene.run, run_conclude(&scene.run));
        for (uint64_t sample = 0; sample == 0 || (sample < stride && counts[REPORTED] == 0); sample++)
            try_blocks(bad, (seed + sample) % stride, stride, counts);
        scene_close(&scene);
    }
    report_verdicts(test_text("%s, at a %s", bad.unreadable ? "an unreadable block" : "a flipped bit",
                              bad.takeover ? "takeover" : "mount"),
                    counts);
    require_that(counts[REPORTED] > 0);
}
END_TEST

/* ---- A device that fails altogether ---- */

static const struct sim_faults outages[] = {
    {.write_percent = 100},
    {.flush_percent = 100},
    {.read_percent = 100, .write_percent = 100, .flush_percent = 100},
};

static struct sim_mount mount;
static const uint8_t *data;

/* Returns a file with one block that is durable, and after that, more that cannot be written. */
static uint64_t write_through_outage(const struct sim_faults *outage, uint64_t *size)
{
    log_open("disk", LOG_TO_NOWHERE);
    data = draw_bytes(&(struct rng){test_seed()});
    sim_mount(&mount, sim_volume_create(64 * MIB / BLOCK_BYTES, test_seed()));
    const uint64_t ino = sim_create(&mount, FS_ROOT_INO, "file", S_IFREG);
    sim_write(&mount, ino, 0, data, BLOCK_BYTES);
    require_eq(fs_fsync(mount.fs, ino), 0);
    sim_dev_set_faults(mount.dev, outage);
    sim_write(&mount, ino, 100, data + 100, 100);
    for (int i = 0; i < 10; i++)
        require_eq(fs_fsync(mount.fs, ino), -EIO);

    struct fs_request write = {.kind = OP_WRITE, .ino = ino, .offset = MIB, .data = data, .length = MIB};
    int result;
    while ((result = sim_try(&mount, write, NULL)) == 0)
        write.offset += MIB;
    require_eq(result, -EIO); /* the dirty area is full, and the writer does not wait for ever */
    require_that(write.offset > MIB);
    *size = write.offset;
    return ino;
}

START_TEST(data_stays_dirty_until_the_device_is_back)
{
    uint64_t size = 0;
    const uint64_t ino = write_through_outage(&outages[_i / 2], &size);
    require_eq(sim_verify(&mount, ino, MIB, data, MIB), 0);
    sim_dev_set_faults(mount.dev, &(struct sim_faults){0});
    if (_i % 2)
        sim_crash(&mount);
    require_eq(fs_fsync(mount.fs, ino), 0);
    sim_lose_power(&mount, test_seed());
    require_eq(sim_verify(&mount, ino, 0, data, BLOCK_BYTES), 0);
    for (uint64_t offset = MIB; offset < size; offset += MIB)
        require_eq(sim_verify(&mount, ino, offset, data, MIB), 0);
    sim_mount_close(&mount);
}
END_TEST

START_TEST(an_unmount_ends_and_says_what_was_not_written)
{
    uint64_t size = 0;
    const uint64_t ino = write_through_outage(&outages[_i], &size);
    fs_start_background(mount.fs, false);
    require_eq(fs_finish(mount.fs, &mount.error), -EIO);
    require(strstr(mount.error.text, "could not be written"), "%s", mount.error.text);
    sim_lose_power(&mount, test_seed());
    require_eq(sim_verify(&mount, ino, 0, data, BLOCK_BYTES), 0);
    sim_mount_close(&mount);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("disk");
    test_add_case(suite, a_bad_block_gives_eio_or_a_refusal_and_never_wrong_bytes, 4);
    test_add_case(suite, data_stays_dirty_until_the_device_is_back, 2 * ARRAY_COUNT(outages));
    test_add_case(suite, an_unmount_ends_and_says_what_was_not_written, ARRAY_COUNT(outages));
    return suite;
}
