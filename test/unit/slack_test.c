/* What is allowed on a full volume must not use up the slack that emptying it depends on. */
#include <sys/stat.h>

#include "test/support/require.h"
#include "test/support/sim_mount.h"

#define VOLUME_BLOCKS (16 * MIB / BLOCK_BYTES)
#define FIRST_INO (FS_ROOT_INO + 1)

enum {
    SHORT_NAME_BYTES = 8,
    SOME = 1000,
    INODES_IN_A_LEAF = 40,
};

static struct sim_mount mount;

struct name {
    char text[FS_NAME_MAX + 1];
};

static struct name name_of(uint32_t number, int bytes)
{
    struct name name;
    (void)snprintf(name.text, sizeof(name.text), "%0*" PRIu32, bytes, number);
    return name;
}

static int try_create(uint32_t number)
{
    const struct name name = name_of(number, SHORT_NAME_BYTES);
    return sim_try(
        &mount,
        (struct fs_request){.kind = OP_CREATE, .ino = FS_ROOT_INO, .name = name.text, .mode = S_IFREG | 0644},
        NULL);
}

static int try_lengthen_name(uint32_t number)
{
    const struct name from = name_of(number, SHORT_NAME_BYTES);
    const struct name to = name_of(number, FS_NAME_MAX);
    const struct fs_request rename = {.kind = OP_RENAME,
                                      .ino = FS_ROOT_INO,
                                      .name = from.text,
                                      .new_parent = FS_ROOT_INO,
                                      .new_name = to.text};
    return sim_try(&mount, rename, NULL);
}

static int try_extend(uint32_t number)
{
    return sim_try(
        &mount,
        (struct fs_request){.kind = OP_SETATTR, .flags = FS_SET_SIZE, .ino = FIRST_INO + number, .length = 1},
        NULL);
}

/* Returns how many succeeded before the first ENOSPC. */
static uint32_t repeat(int (*attempt)(uint32_t number), uint32_t limit)
{
    for (uint32_t number = 0; number < limit; number++) {
        const int result = attempt(number);
        if (result == -ENOSPC)
            return number;
        require_eq(result, 0);
    }
    return limit;
}

START_TEST(a_volume_full_of_inodes_can_be_emptied_after_they_have_all_grown)
{
    const bool by_name = _i == 0;
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, test_seed()));
    const uint32_t files = repeat(try_create, UINT32_MAX);
    const uint32_t grown = repeat(by_name ? try_lengthen_name : try_extend, files);
    ck_assert_uint_ge(grown, SOME);
    ck_assert_uint_lt(grown, files);

    for (uint32_t number = 0; number < SOME; number++) {
        const struct name name = name_of(number, by_name ? FS_NAME_MAX : SHORT_NAME_BYTES);
        sim_do(&mount, (struct fs_request){.kind = OP_UNLINK, .ino = FS_ROOT_INO, .name = name.text});
        sim_forget(&mount, FIRST_INO + number);
    }
    require_eq(fs_checkpoint(mount.fs), 0);
    sim_mount_close(&mount);
}
END_TEST

/* Freeing them rewrites every leaf, which is more than one checkpoint has room for. */
START_TEST(open_files_all_over_a_volume_full_of_inodes_can_die_at_once)
{
    const bool at_unmount = _i == 0;
    sim_mount(&mount, sim_volume_create(VOLUME_BLOCKS, test_seed()));
    const uint32_t files = repeat(try_create, UINT32_MAX);
    for (uint32_t number = 0; number < files; number += INODES_IN_A_LEAF) {
        const struct name name = name_of(number, SHORT_NAME_BYTES);
        sim_do(&mount, (struct fs_request){.kind = OP_UNLINK, .ino = FS_ROOT_INO, .name = name.text});
    }
    require_eq(fs_checkpoint(mount.fs), 0);
    for (uint32_t number = 0; number < files && !at_unmount; number += INODES_IN_A_LEAF)
        sim_forget(&mount, FIRST_INO + number);
    if (!at_unmount)
        require_eq(try_create(0), 0);
    sim_unmount(&mount);

    sim_mount(&mount, mount.dev);
    require_eq(fs_checkpoint(mount.fs), 0);
    require_eq(try_create(INODES_IN_A_LEAF), 0);
    sim_mount_close(&mount);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("slack");
    test_add_case(suite, a_volume_full_of_inodes_can_be_emptied_after_they_have_all_grown, 2);
    test_add_case(suite, open_files_all_over_a_volume_full_of_inodes_can_die_at_once, 2);
    return suite;
}
