#include <stdlib.h>

#include "journal/journal.h"
#include "test/support/require.h"
#include "test/support/sim_dev.h"

#define FIRST_BLOCK 8
#define RING_BLOCKS 100
#define ONE_BLOCK (BLOCK_BYTES - sizeof(struct journal_header))

static struct journal journal;
static struct journal_record record;

static void set_up(void)
{
    journal = (struct journal){
        .dev = sim_dev_create(FIRST_BLOCK + RING_BLOCKS, test_seed()),
        .volume_id = 77,
        .first_block = FIRST_BLOCK,
        .blocks = RING_BLOCKS,
        .tail = {0, 1},
        .head = {0, 1},
    };
}

static void tear_down(void)
{
    journal_record_free(&record);
    dev_close(journal.dev);
}

/* A payload follows from its record's number, so that a scan can verify it. */
static void fill_payload(void *payload, uint64_t number, uint64_t bytes)
{
    struct rng rng = rng_from(number);
    rng_fill(&rng, payload, bytes);
}

static int append(struct journal *to, uint64_t bytes)
{
    fill_payload(journal_record_begin(&record, bytes), to->head.number, bytes);
    const int result = journal_seal(to, &record);
    return result != 0 ? result : journal_commit(to, &record, NULL, 0);
}

static void append_blocks(uint32_t records)
{
    while (records-- > 0)
        require_eq(append(&journal, ONE_BLOCK), 0);
}

struct scan {
    struct journal journal;
    int result;
    int last_verdict;
    uint64_t records;
    bool saw_last;
};

static int visit(void *context, uint64_t number, const void *payload, uint64_t bytes, bool last)
{
    struct scan *scan = context;
    void *expected = must_alloc(bytes);
    fill_payload(expected, number, bytes);
    require_that(memcmp(payload, expected, bytes) == 0 && !scan->saw_last);
    require_eq(number, scan->journal.tail.number + scan->records);
    free(expected);
    scan->records++;
    scan->saw_last = last;
    return last ? scan->last_verdict : 0;
}

static struct scan scan_from_tail(struct journal from, int last_verdict)
{
    struct scan scan = {.journal = from, .last_verdict = last_verdict};
    scan.journal.head = from.tail;
    scan.result = journal_scan(&scan.journal, visit, &scan);
    require_eq(scan.saw_last, scan.records > 0);
    return scan;
}

static void require_scan_reaches_head(const struct journal *written)
{
    const struct scan scan = scan_from_tail(*written, 0);
    struct journal_position later;
    require_eq(scan.result, 0);
    require_eq(scan.journal.head.number, written->head.number);
    require_eq(scan.journal.head.offset, written->head.offset);
    require_eq(journal_find_later(&scan.journal, &later), -ENOENT);
}

START_TEST(records_of_any_size_come_back_through_many_laps)
{
    struct rng rng = rng_from(test_seed());
    for (uint64_t i = 0; i < test_scaled(300, 20000); i++) {
        const uint64_t sizes[] = {0, 1, ONE_BLOCK, ONE_BLOCK + 1, rng_below(&rng, 70 * BLOCK_BYTES)};
        const int result = append(&journal, RNG_PICK(&rng, sizes));
        require_that(result == 0 || result == -ENOSPC);
        require_scan_reaches_head(&journal);
        if (result != 0)
            journal.tail = journal.head;
    }
}
END_TEST

START_TEST(the_head_never_reaches_the_tail)
{
    append_blocks(RING_BLOCKS - 1);
    ck_assert_uint_eq(journal_used_blocks(&journal), RING_BLOCKS - 1);
    ck_assert_int_eq(append(&journal, 0), -ENOSPC);
    require_scan_reaches_head(&journal);
}
END_TEST

START_TEST(a_record_and_its_companions_share_one_flush)
{
    uint8_t *data = memset(must_alloc_blocks(1), 'd', BLOCK_BYTES);
    fill_payload(journal_record_begin(&record, 10), 1, 10);
    ck_assert_int_eq(journal_seal(&journal, &record), 0);
    ck_assert_int_eq(journal_commit(&journal, &record, &(struct dev_io){DEV_WRITE, 1, 3, data, 0}, 1), 0);
    ck_assert_uint_eq(sim_dev_counts(journal.dev).flushes, 1);
    ck_assert_uint_eq(sim_dev_counts(journal.dev).unflushed_blocks, 0);
    ck_assert(sim_dev_is_written(journal.dev, 3));
    free(data);
}
END_TEST

static void cut_and_scan(struct dev *dev, void *context)
{
    struct journal survivor = journal;
    survivor.dev = sim_dev_clone(dev);
    sim_dev_cut_power(survivor.dev, rng_next(context));
    const struct scan scan = scan_from_tail(survivor, 0);
    struct journal_position later;
    require_that(scan.result == 0 && scan.journal.head.number - journal.head.number <= 1);
    require_eq(journal_find_later(&scan.journal, &later), -ENOENT);
    dev_close(survivor.dev);
}

START_TEST(a_power_cut_costs_only_the_record_being_written)
{
    struct rng rng = rng_from(test_seed());
    sim_dev_observe(journal.dev, cut_and_scan, &rng);
    for (uint64_t i = 0; i < test_scaled(200, 20000); i++)
        if (append(&journal, rng_below(&rng, 9 * BLOCK_BYTES)) == -ENOSPC)
            journal.tail = journal.head;
}
END_TEST

START_TEST(a_failed_commit_can_be_repeated)
{
    append_blocks(2);
    sim_dev_set_faults(journal.dev, &(struct sim_faults){.write_percent = _i * 100, .flush_percent = 100});
    ck_assert_int_eq(append(&journal, 3 * BLOCK_BYTES), -EIO);
    ck_assert_uint_eq(journal.head.number, 3);
    sim_dev_set_faults(journal.dev, &(struct sim_faults){0});
    ck_assert_int_eq(journal_commit(&journal, &record, NULL, 0), 0);
    sim_dev_cut_power(journal.dev, test_seed());
    require_scan_reaches_head(&journal);
}
END_TEST

START_TEST(damage_in_the_middle_is_told_from_the_end)
{
    append_blocks(6);
    sim_dev_flip_bit(journal.dev, FIRST_BLOCK + 2, test_seed() % (8 * BLOCK_BYTES));
    const struct scan scan = scan_from_tail(journal, 0);
    struct journal_position later;
    ck_assert_uint_eq(scan.records, 2);
    ck_assert_int_eq(journal_find_later(&scan.journal, &later), 0);
    ck_assert_uint_eq(later.number, 4);
    ck_assert_uint_eq(later.offset, 3);
}
END_TEST

START_TEST(records_of_another_volume_do_not_count)
{
    append_blocks(3);
    journal.volume_id++;
    journal.head = journal.tail;
    require_scan_reaches_head(&journal);
}
END_TEST

START_TEST(the_head_stays_before_a_record_that_is_refused)
{
    append_blocks(3);
    const struct scan rejected = scan_from_tail(journal, JOURNAL_REJECT);
    ck_assert_int_eq(rejected.result, 0);
    ck_assert_uint_eq(rejected.journal.head.number, 3);
    ck_assert_int_eq(scan_from_tail(journal, -EBADMSG).result, -EBADMSG);
}
END_TEST

START_TEST(an_unreadable_block_matters_only_up_to_the_head)
{
    append_blocks(5);
    struct sim_faults faults = {.unreadable_block = FIRST_BLOCK + 6, .unreadable_blocks = 1};
    sim_dev_set_faults(journal.dev, &faults);
    require_scan_reaches_head(&journal);
    faults.unreadable_block = FIRST_BLOCK + 3;
    sim_dev_set_faults(journal.dev, &faults);
    ck_assert_int_eq(scan_from_tail(journal, 0).result, -EIO);
}
END_TEST

START_TEST(a_restart_neither_harms_nor_continues_the_old_journal)
{
    struct rng rng = rng_from(test_seed());
    for (uint64_t i = 0; i < test_scaled(200, 20000); i++) {
        for (uint64_t records = rng_below(&rng, 12); records > 0; records--)
            append(&journal, rng_below(&rng, 8 * BLOCK_BYTES));
        const uint64_t bytes = rng_below(&rng, 8 * BLOCK_BYTES);
        struct journal restarted;
        journal_record_begin(&record, bytes);
        if (journal_restart(&journal, &record, &restarted) != 0) {
            journal.tail = journal.head;
            continue;
        }
        require_eq(append(&restarted, bytes), 0);
        require_scan_reaches_head(&journal);
        require_scan_reaches_head(&restarted);
        if (rng_percent(&rng, 70))
            journal = restarted;
    }
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("journal");
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, records_of_any_size_come_back_through_many_laps);
    tcase_add_test(tests, the_head_never_reaches_the_tail);
    tcase_add_test(tests, a_record_and_its_companions_share_one_flush);
    tcase_add_test(tests, a_power_cut_costs_only_the_record_being_written);
    tcase_add_loop_test(tests, a_failed_commit_can_be_repeated, 0, 2);
    tcase_add_test(tests, damage_in_the_middle_is_told_from_the_end);
    tcase_add_test(tests, records_of_another_volume_do_not_count);
    tcase_add_test(tests, the_head_stays_before_a_record_that_is_refused);
    tcase_add_test(tests, an_unreadable_block_matters_only_up_to_the_head);
    tcase_add_test(tests, a_restart_neither_harms_nor_continues_the_old_journal);
    Suite *suite = suite_create("journal");
    suite_add_tcase(suite, tests);
    return suite;
}
