/* The region's layout, its notes and its table of references. */
#include <unistd.h>

#include "plog/note.h"
#include "plog/refs.h"
#include "test/support/require.h"
#include "test/support/sim_region.h"
#include "util/fault.h"

#define INODES 3000
#define CELL_BYTES 64

static struct region region;
static struct refs *refs;

static void take_over(void)
{
    if (refs)
        refs_destroy(refs);
    refs = refs_create(&region);
    refs_recover(refs);
}

static void set_up(void)
{
    log_open("region_test", LOG_TO_NOWHERE);
    region = sim_region_create();
    take_over();
}

/* ---- The layout ---- */

static int map_after_writing(int fd, uint64_t offset, uint32_t value)
{
    struct region mapped = {0};
    assert_ok(pwrite(fd, &value, sizeof(value), (off_t)offset));
    const int result = region_map(fd, &mapped, NULL);
    if (result == 0)
        ck_assert_mem_eq(&mapped.layout, &region.layout, sizeof(region.layout));
    region_unmap(&mapped);
    return result;
}

START_TEST(a_layout_is_taken_from_either_copy_and_refused_if_both_are_bad)
{
    const uint64_t copies[] = {0, region.layout.total_bytes - BLOCK_BYTES};
    for (uint64_t at = 0; at < sizeof(struct region_layout); at += sizeof(uint32_t)) {
        const int fd = region_create(&SIM_REGION_SIZES, NULL);
        ck_assert_int_eq(map_after_writing(fd, copies[_i] + at, 0x1234), 0);
        ck_assert_int_eq(map_after_writing(fd, copies[1 - _i] + at, 0x1234),
                         at == offsetof(struct region_layout, version) ? -EPROTO : -EBADMSG);
        close(fd);
    }
}
END_TEST

START_TEST(a_region_cannot_be_resized_or_made_too_small)
{
    const int fd = region_create(&SIM_REGION_SIZES, NULL);
    assert_errno(ftruncate(fd, BLOCK_BYTES), EPERM);
    assert_errno(ftruncate(fd, (off_t)region.layout.total_bytes + 1), EPERM);
    ck_assert_int_eq(region_create(&(struct region_sizes){0, MIB, 8 * MIB}, NULL), -EINVAL);
    ck_assert_int_eq(region_create(&(struct region_sizes){1, KIB, 8 * MIB}, NULL), -EINVAL);
    ck_assert_int_eq(region_create(&(struct region_sizes){1, MIB, KIB}, NULL), -EINVAL);
}
END_TEST

/* ---- Notes ---- */

static void require_note(const char *wanted)
{
    char found[NOTE_MAX_VALUE_BYTES];
    require_that(note_read(&region, NOTE_COMMIT_DUE, found, sizeof(found)));
    require(strcmp(found, wanted) == 0, "the note is '%s', not '%s'", found, wanted);
}

static uint8_t *note_in(enum region_area copy)
{
    return (uint8_t *)region_area(&region, copy) + NOTE_COMMIT_DUE * NOTE_BYTES;
}

START_TEST(a_note_is_mended_from_either_copy)
{
    require_note("");
    note_write(&region, NOTE_COMMIT_DUE, "value", 6);
    for (uint64_t at = 0; at < NOTE_BYTES; at++) {
        note_in(REGION_NOTES)[at] ^= 0x10;
        require_note("value");
        note_in(REGION_NOTES_REPLICA)[at] ^= 0x10;
        require_note("value");
    }
}
END_TEST

START_TEST(a_note_that_is_zeroed_in_both_copies_is_reported)
{
    uint64_t value = 5;
    note_write(&region, NOTE_COMMIT_DUE, &value, sizeof(value));
    memset(note_in(REGION_NOTES), 0, NOTE_BYTES);
    memset(note_in(REGION_NOTES_REPLICA), 0, NOTE_BYTES);
    ck_assert(!note_read(&region, NOTE_COMMIT_DUE, &value, sizeof(value)));
    ck_assert_uint_eq(value, 0);
}
END_TEST

START_TEST(a_note_that_was_half_written_is_the_old_one_or_the_new_one)
{
    const size_t used = 8 + sizeof("the new");
    uint8_t new[NOTE_BYTES];
    note_write(&region, NOTE_COMMIT_DUE, "the new", sizeof("the new"));
    memcpy(new, note_in(REGION_NOTES), NOTE_BYTES);
    for (size_t done = 0; done <= 2 * used; done++) {
        note_write(&region, NOTE_COMMIT_DUE, "the older", sizeof("the older"));
        memcpy(note_in(REGION_NOTES), new, min_u64(done, used));
        memcpy(note_in(REGION_NOTES_REPLICA), new, minus_or_zero(done, used));
        require_note(done < used ? "the older" : "the new");
    }
}
END_TEST

/* ---- References ---- */

START_TEST(counts_agree_with_an_array_through_takeovers)
{
    static uint64_t counts[INODES];
    struct rng rng = rng_from(test_seed());
    for (uint64_t round = 0; round < test_scaled(40, 4000); round++) {
        const uint32_t percent = round % 4 == 0 ? 50 : 1;
        for (int i = 0; i < INODES; i++) {
            const uint64_t ino = rng_below(&rng, INODES);
            counts[ino] = rng_percent(&rng, percent) ? rng_below(&rng, REFS_UNKNOWN) : 0;
            refs_set(refs, ino, counts[ino]);
        }
        if (rng_percent(&rng, 50))
            take_over();
        for (uint64_t ino = 0; ino < INODES; ino++)
            require_eq(refs_get(refs, ino), counts[ino]);
    }
}
END_TEST

START_TEST(the_cell_of_a_forgotten_inode_is_used_again)
{
    static const uint8_t zeros[CELL_BYTES];
    for (uint64_t ino = 100; ino < 100000; ino += 100) {
        refs_set(refs, ino, 1);
        refs_set(refs, ino, 0);
    }
    ck_assert_mem_eq((uint8_t *)region_area(&region, REGION_REFS) + CELL_BYTES, zeros, CELL_BYTES);
}
END_TEST

START_TEST(a_takeover_mends_either_copy_of_the_table)
{
    for (uint64_t ino = 1; ino < INODES; ino++)
        refs_set(refs, ino, ino);
    for (int turn = _i; turn < _i + 2; turn++) {
        sim_region_damage(&region, turn % 2 ? REGION_REFS : REGION_REFS_REPLICA, 0, INODES * CELL_BYTES);
        take_over();
    }
    for (uint64_t ino = 1; ino < INODES; ino++)
        require_eq(refs_get(refs, ino), ino);
}
END_TEST

static void copy_region(const char *point, void *copy)
{
    (void)point;
    sim_region_copy(copy, &region);
}

START_TEST(a_count_that_a_successor_has_seen_does_not_go_back_to_a_stale_replica)
{
    struct region copy = sim_region_create();
    refs_set(refs, 5, 1);
    fault_set_handler(copy_region, &copy);
    refs_set(refs, 5, 2);
    fault_set_handler(NULL, NULL);
    sim_region_copy(&region, &copy);
    take_over();
    ck_assert_uint_eq(refs_get(refs, 5), 2);
    sim_region_damage(&region, REGION_REFS, 0, CELL_BYTES);
    ck_assert_uint_eq(refs_get(refs, 5), 2);
}
END_TEST

START_TEST(a_count_that_is_lost_from_both_copies_is_unknown_and_never_falls)
{
    refs_set(refs, 5, 1);
    refs_set(refs, 500, 2);
    sim_region_damage(&region, REGION_REFS, 8, 1);
    sim_region_damage(&region, REGION_REFS_REPLICA, 8, 1);
    for (int i = 0; i < 2; i++) {
        ck_assert_uint_eq(refs_get(refs, 5), REFS_UNKNOWN);
        ck_assert_uint_eq(refs_get(refs, 500), 2);
        refs_set(refs, 6, 1);
        take_over();
    }
    ck_assert_uint_eq(refs_subtract(REFS_UNKNOWN, 1), REFS_UNKNOWN);
    ck_assert_uint_eq(refs_add(REFS_UNKNOWN - 1, 2), REFS_UNKNOWN);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("region");
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_add_loop_test(tests, a_layout_is_taken_from_either_copy_and_refused_if_both_are_bad, 0, 2);
    tcase_add_test(tests, a_region_cannot_be_resized_or_made_too_small);
    tcase_add_test(tests, a_note_is_mended_from_either_copy);
    tcase_add_test(tests, a_note_that_is_zeroed_in_both_copies_is_reported);
    tcase_add_test(tests, a_note_that_was_half_written_is_the_old_one_or_the_new_one);
    tcase_add_test(tests, counts_agree_with_an_array_through_takeovers);
    tcase_add_test(tests, the_cell_of_a_forgotten_inode_is_used_again);
    tcase_add_loop_test(tests, a_takeover_mends_either_copy_of_the_table, 0, 2);
    tcase_add_test(tests, a_count_that_a_successor_has_seen_does_not_go_back_to_a_stale_replica);
    tcase_add_test(tests, a_count_that_is_lost_from_both_copies_is_unknown_and_never_falls);
    Suite *suite = suite_create("region");
    suite_add_tcase(suite, tests);
    return suite;
}
