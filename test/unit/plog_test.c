/* The p-log. Each entry and its data are a function of its number, so any survivor can be checked. */
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "plog/note.h"
#include "plog/plog.h"
#include "test/support/require.h"
#include "test/support/sim_region.h"
#include "test/unit/entries.h"
#include "util/crc.h"

#define FIRST_SEQ 1001
#define FIRST_INO 50
#define JOURNAL_SURE 9

static struct region region;
static struct plog *plog;
static struct plog_marks marks;
static uint8_t noise[2 * MIB];

static const uint8_t *data_of(uint64_t seq)
{
    return noise + seq * 7919 % MIB;
}

static struct plog_entry *entry_for(uint64_t seq)
{
    struct rng rng = rng_from(test_seed() ^ seq << 20);
    struct entry_recipe recipe = {OP_CREATE, FIRST_INO + seq, .ref = {FIRST_INO + seq, 1}};
    if (rng_percent(&rng, 50)) {
        const uint64_t length = rng_between(&rng, 1, rng_percent(&rng, 2) ? MIB : 2 * BLOCK_BYTES);
        recipe = (struct entry_recipe){
            OP_WRITE, 2, .change = {.offset = rng_below(&rng, GIB), .length = length, .kind = CHANGE_WRITE}};
    }
    recipe.edit_bytes = 8 * (uint32_t)rng_below(&rng, rng_percent(&rng, 2) ? 8000 : 100);
    struct plog_entry *entry = entry_make(recipe);
    entry->worker = (uint8_t)rng_below(&rng, SIM_WORKERS);
    entry->unique = 2 * seq;
    return entry;
}

/* Returns the worker that holds the entry, or -1 if there is no room. */
static int append_held(uint8_t flags)
{
    const uint64_t seq = plog_head_seq(plog) + 1;
    struct plog_entry *entry = entry_for(seq);
    const int worker = plog_has_room(plog, entry) ? entry->worker : -1;
    entry->flags = flags;
    entry->done = (uint32_t)seq;
    if (worker >= 0)
        plog_append(plog, entry, data_of(seq));
    free(entry);
    return worker;
}

/* False if it ran out of room. */
static bool append(uint64_t entries)
{
    for (; entries > 0; entries--) {
        const int worker = append_held(0);
        if (worker < 0)
            return false;
        plog_release(plog, (uint32_t)worker);
    }
    return true;
}

static bool is_up_to(void *last, const struct plog_entry *entry)
{
    return entry->seq <= *(uint64_t *)last;
}

static void reclaim(uint64_t last)
{
    plog_reclaim(plog, is_up_to, &last, JOURNAL_SURE);
}

static void take_over(void)
{
    if (plog)
        plog_destroy(plog);
    plog = plog_create(&region, true);
    plog_recover(plog, &marks);
    plog_start(plog, FIRST_SEQ - 1, FIRST_INO, JOURNAL_SURE);
}

static void require_whole(void)
{
    require_that(!marks.lost);
    for (uint64_t seq = plog_tail_seq(plog) + 1; seq <= plog_head_seq(plog); seq++) {
        const struct plog_entry *found = plog_entry_at(plog, seq);
        const struct plog_parts parts = plog_entry_parts(found);
        struct plog_entry *wanted = entry_for(seq);
        require_that(found->unique == wanted->unique && found->bytes == wanted->bytes);
        require_that(memcmp(parts.edits, plog_entry_parts(wanted).edits, found->edit_bytes) == 0);
        free(wanted);
        if (!parts.change) {
            require_that(plog_next_ino(plog) > found->ino);
            continue;
        }
        const uint8_t *data = plog_data(plog, parts.change->data_position);
        require_that(memcmp(data, data_of(seq), parts.change->length) == 0);
        if (parts.change->length >= BLOCK_BYTES)
            require_eq((uintptr_t)data % BLOCK_BYTES, parts.change->offset % BLOCK_BYTES);
    }
}

static void set_up(void)
{
    struct rng rng = rng_from(1);
    rng_fill(&rng, noise, sizeof(noise));
    log_open("plog_test", LOG_TO_NOWHERE);
    region = sim_region_create();
    take_over();
}

static uint64_t offset_of(uint64_t seq)
{
    return (uint64_t)((const uint8_t *)plog_entry_at(plog, seq) -
                      (uint8_t *)region_area(&region, REGION_LOG));
}

/* ---- Entries ---- */

static struct plog_entry *sealed_write(void)
{
    const struct plog_change change = {
        .offset = BLOCK_BYTES - 1, .length = BLOCK_BYTES + 2, .kind = CHANGE_WRITE};
    struct plog_entry *entry = entry_make((struct entry_recipe){OP_WRITE, 2, change, {2, 1}, 16});
    seal_set(entry, entry->bytes);
    return entry;
}

START_TEST(an_entry_is_invalid_with_any_bit_flipped_or_cut_short)
{
    struct plog_entry *entry = sealed_write();
    const uint32_t bytes = entry->bytes;
    ck_assert_uint_eq(plog_change_crc_count(plog_entry_parts(entry).change), 3);
    ck_assert_uint_eq(bytes, 56 + 56 + 16 + 16 + 16);
    ck_assert(plog_entry_is_valid(entry, bytes));
    for (uint32_t bit = 0; bit < 8 * bytes; bit++) {
        ((uint8_t *)entry)[bit / 8] ^= 1 << bit % 8;
        require_that(!plog_entry_is_valid(entry, bytes));
        ((uint8_t *)entry)[bit / 8] ^= 1 << bit % 8;
        require_that(!plog_entry_is_valid(entry, bit / 8));
    }
    free(entry);
}
END_TEST

START_TEST(a_good_checksum_does_not_make_a_malformed_entry_valid)
{
    const size_t change = sizeof(struct plog_entry);
    const struct {
        size_t offset;
        uint8_t value;
    } flaws[] = {
        {offsetof(struct plog_entry, kind), 0},
        {offsetof(struct plog_entry, kind), OP_KINDS},
        {offsetof(struct plog_entry, worker), REGION_MAX_WORKERS},
        {offsetof(struct plog_entry, targets), 0xff},
        {offsetof(struct plog_entry, targets), TARGET_CONTENT},
        {offsetof(struct plog_entry, ref_count) + 3, 0x10},
        {offsetof(struct plog_entry, edit_bytes), 24},
        {change + offsetof(struct plog_change, kind), CHANGE_RESERVE + 1},
        {change + offsetof(struct plog_change, offset) + 7, 0x80},
        {change + offsetof(struct plog_change, length) + 5, 0x40},
    };
    for (size_t i = 0; i < ARRAY_COUNT(flaws); i++) {
        struct plog_entry *entry = sealed_write();
        ((uint8_t *)entry)[flaws[i].offset] = flaws[i].value;
        seal_set(entry, entry->bytes);
        ck_assert_msg(!plog_entry_is_valid(entry, entry->bytes), "flaw %zu passes", i);
        free(entry);
    }
}
END_TEST

/* ---- Appending and reclaiming ---- */

START_TEST(a_successor_finds_exactly_the_live_entries_lap_after_lap)
{
    struct rng rng = rng_from(test_seed());
    for (uint64_t lap = 0; lap < test_scaled(60, 5000); lap++) {
        if (!append(rng_below(&rng, 600)))
            require_that(plog_percent_full(plog) >= 50);
        const uint64_t head = plog_head_seq(plog);
        const uint64_t tail = rng_percent(&rng, 20) ? head : rng_between(&rng, plog_tail_seq(plog), head);
        reclaim(tail);
        if (rng_percent(&rng, 50))
            take_over();
        require_that(plog_tail_seq(plog) == tail && plog_head_seq(plog) == head);
        require_eq(region.gauges->plog_entries, head - tail);
        require_whole();
    }
    reclaim(UINT64_MAX);
    ck_assert_uint_eq(region.gauges->plog_bytes + region.gauges->dirty_bytes + region.gauges->repairs, 0);
}
END_TEST

START_TEST(a_held_entry_keeps_its_receipt_and_its_place_through_takeovers)
{
    append(5);
    const uint32_t worker = (uint32_t)append_held(0);
    const uint64_t seq = plog_head_seq(plog);
    for (int i = 0; i < 2; i++) {
        reclaim(seq);
        ck_assert_uint_eq(plog_tail_seq(plog), seq - 1);
        take_over();
        ck_assert_uint_eq(plog_receipt(plog, worker, 2 * seq)->seq, seq);
        ck_assert_ptr_null(plog_receipt(plog, worker, 2 * seq + 2));
        ck_assert_ptr_null(plog_receipt(plog, (worker + 1) % SIM_WORKERS, 2 * seq));
    }
    plog_release(plog, worker);
    take_over();
    ck_assert_ptr_null(plog_receipt(plog, worker, 2 * seq));
    reclaim(seq);
    ck_assert_uint_eq(plog_tail_seq(plog), seq);
}
END_TEST

START_TEST(the_progress_of_a_long_request_outlives_its_entry)
{
    const uint32_t worker = (uint32_t)append_held(ENTRY_PARTIAL);
    reclaim(FIRST_SEQ);
    ck_assert_uint_eq(plog_tail_seq(plog), FIRST_SEQ);
    take_over();
    const struct plog_entry *receipt = plog_receipt(plog, worker, 2 * FIRST_SEQ);
    ck_assert(receipt && receipt->flags == ENTRY_PARTIAL && receipt->done == FIRST_SEQ);
}
END_TEST

START_TEST(inode_numbers_do_not_fall_back_when_their_entries_are_reclaimed)
{
    append(40);
    const uint64_t next_ino = plog_next_ino(plog);
    ck_assert_uint_gt(next_ino, FIRST_INO + FIRST_SEQ);
    reclaim(UINT64_MAX);
    take_over();
    ck_assert_uint_eq(plog_next_ino(plog), next_ino);
    ck_assert_uint_eq(marks.journal_sure, JOURNAL_SURE);
}
END_TEST

/* ---- Kills ---- */

struct progress {
    _Atomic uint64_t appended;
    _Atomic uint64_t spent;
};

static _Noreturn void work_until_killed(struct progress *progress)
{
    for (;;) {
        take_over();
        for (uint32_t worker = 0; worker < SIM_WORKERS; worker++)
            plog_release(plog, worker);
        for (int i = 0; i < 100; i++) {
            if (append(1)) {
                progress->appended = plog_head_seq(plog);
            } else {
                progress->spent = (plog_tail_seq(plog) + plog_head_seq(plog) + 1) / 2;
                reclaim(progress->spent);
            }
        }
    }
}

START_TEST(a_kill_at_any_instruction_loses_no_entry_that_was_appended)
{
    struct progress *progress =
        mmap(NULL, sizeof(*progress), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(progress, MAP_FAILED);
    progress->spent = FIRST_SEQ - 1;
    struct rng rng = rng_from(test_seed());
    for (uint64_t round = 0; round < test_scaled(60, 10000); round++) {
        const uint64_t before = plog_head_seq(plog);
        progress->appended = before;
        const pid_t child = fork();
        assert_ok(child);
        if (child == 0)
            work_until_killed(progress);
        while (progress->appended == before)
            sleep_us(100);
        sleep_us(rng_below(&rng, 3000));
        kill(child, SIGKILL);
        require_eq(process_wait(child), 128 + SIGKILL);
        take_over();
        require_that(plog_head_seq(plog) - progress->appended <= 1 && plog_tail_seq(plog) <= progress->spent);
        require_whole();
    }
}
END_TEST

/* ---- Damage ---- */

START_TEST(one_bad_copy_is_repaired_from_the_other)
{
    append(UINT64_MAX);
    const uint64_t head = plog_head_seq(plog);
    for (int turn = 0; turn < 3; turn++) {
        const uint64_t repairs = region.gauges->repairs;
        const bool primary = (turn + _i) % 2 == 0;
        sim_region_damage(&region, primary ? REGION_LOG : REGION_LOG_REPLICA, 0, REGION_MIN_LOG_BYTES);
        sim_region_damage(&region, primary ? REGION_NOTES : REGION_NOTES_REPLICA, 0, NOTE_COUNT * NOTE_BYTES);
        take_over();
        ck_assert_uint_eq(plog_head_seq(plog), head);
        ck_assert_uint_eq(region.gauges->repairs - repairs, head - FIRST_SEQ + 1);
    }
    require_whole();
}
END_TEST

START_TEST(both_copies_may_be_bad_in_different_entries)
{
    append(UINT64_MAX);
    const uint64_t head = plog_head_seq(plog);
    for (uint64_t seq = FIRST_SEQ; seq <= head; seq++)
        sim_region_damage(&region, seq % 2 ? REGION_LOG : REGION_LOG_REPLICA, offset_of(seq) + seq % 56, 1);
    if (_i == 1)
        take_over();
    ck_assert_uint_eq(plog_head_seq(plog), head);
    require_whole();
    ck_assert_uint_eq(region.gauges->repairs, head - FIRST_SEQ + 1);
}
END_TEST

static void destroy_entry(uint64_t seq)
{
    const uint64_t offset = offset_of(seq);
    sim_region_damage(&region, REGION_LOG, offset + 20, 1);
    sim_region_damage(&region, REGION_LOG_REPLICA, offset + 20, 1);
}

START_TEST(an_entry_that_is_bad_in_both_copies_loses_the_log_for_good)
{
    ck_assert(append(3));
    destroy_entry(FIRST_SEQ + (uint64_t)_i);
    for (int i = 0; i < 2; i++) {
        take_over();
        ck_assert(marks.lost && region.gauges->log_lost);
        ck_assert_uint_eq(plog_head_seq(plog), plog_tail_seq(plog));
    }
}
END_TEST

START_TEST(using_an_entry_that_is_bad_in_both_copies_ends_the_process)
{
    append(1);
    destroy_entry(FIRST_SEQ);
    plog_entry_at(plog, FIRST_SEQ);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("plog");
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_add_test(tests, an_entry_is_invalid_with_any_bit_flipped_or_cut_short);
    tcase_add_test(tests, a_good_checksum_does_not_make_a_malformed_entry_valid);
    tcase_add_test(tests, a_successor_finds_exactly_the_live_entries_lap_after_lap);
    tcase_add_test(tests, a_held_entry_keeps_its_receipt_and_its_place_through_takeovers);
    tcase_add_test(tests, the_progress_of_a_long_request_outlives_its_entry);
    tcase_add_test(tests, inode_numbers_do_not_fall_back_when_their_entries_are_reclaimed);
    tcase_add_test(tests, a_kill_at_any_instruction_loses_no_entry_that_was_appended);
    tcase_add_loop_test(tests, one_bad_copy_is_repaired_from_the_other, 0, 2);
    tcase_add_loop_test(tests, both_copies_may_be_bad_in_different_entries, 0, 2);
    tcase_add_loop_test(tests, an_entry_that_is_bad_in_both_copies_loses_the_log_for_good, 0, 3);
    tcase_add_test_raise_signal(tests, using_an_entry_that_is_bad_in_both_copies_ends_the_process, SIGABRT);
    Suite *suite = suite_create("plog");
    suite_add_tcase(suite, tests);
    return suite;
}
