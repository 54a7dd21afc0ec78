/* AIM's verdicts on logs that are made by hand, about one file and a bystander. */
#include <ctype.h>

#include "aim/aim.h"
#include "test/support/figure5.h"
#include "test/support/test.h"
#include "test/unit/entries.h"

enum {
    FILE_INO = 7,
    OTHER_INO = 8,
    EDIT_BYTES = 96,
    MAX_STEPS = 16,
};

static struct aim_step steps[MAX_STEPS];
static size_t count;
static struct aim_file files[OTHER_INO + 1];
static bool in_table[OTHER_INO + 1]; /* referenced, by entries that are reclaimed */

static struct aim_file file_of(void *context, uint64_t ino)
{
    (void)context;
    return files[ino];
}

static bool is_referenced(void *context, uint64_t ino)
{
    (void)context;
    return in_table[ino];
}

static struct aim_world world = {.file = file_of, .is_referenced = is_referenced};

static size_t add(struct entry_recipe recipe)
{
    struct plog_entry *entry = entry_make(recipe);
    entry->seq = count + 1;
    steps[count].entry = entry;
    return count++;
}

static size_t add_reference(enum op_kind kind, uint64_t references)
{
    const uint32_t edit_bytes = kind == OP_LOOKUP || kind == OP_FORGET ? 0 : EDIT_BYTES;
    return add(
        (struct entry_recipe){kind, FILE_INO, .ref = {FILE_INO, references}, .edit_bytes = edit_bytes});
}

static size_t add_change(enum op_kind kind, uint64_t ino)
{
    const struct plog_change change = {.length = 100, .kind = kind == OP_WRITE ? CHANGE_WRITE : CHANGE_CUT};
    return add((struct entry_recipe){kind, ino, change, .edit_bytes = EDIT_BYTES});
}

static size_t add_metadata(enum op_kind kind)
{
    return add((struct entry_recipe){kind, FILE_INO, .edit_bytes = EDIT_BYTES});
}

static void commit_metadata(void)
{
    world.metadata_seq = count;
}

static void commit_file(void)
{
    world.metadata_seq = files[FILE_INO].content_seq = count;
}

/* Returns the file's count of references by the log, or -1 if the log has none. */
static int64_t plan(void)
{
    struct omap references = {0};
    aim_plan(steps, count, &world, &references);
    const struct plog_ref *last = omap_get(&references, (struct key){0, FILE_INO});
    omap_clear(&references, NULL);
    return last ? (int64_t)last->count : -1;
}

#define assert_verdict(index, expected, effects)           \
    do {                                                   \
        const size_t step = (index);                       \
        plan();                                            \
        ck_assert_int_eq(steps[step].verdict, (expected)); \
        ck_assert_uint_eq(steps[step].gap, (effects));     \
    } while (0)

static void make_call(enum figure5_call call)
{
    if (call == CALL_OPEN || call == CALL_CREATE)
        add_reference(call == CALL_OPEN ? OP_LOOKUP : OP_CREATE, 1);
    else if (call == CALL_WRITE)
        add_change(OP_WRITE, FILE_INO);
    else if (call == CALL_RENAME)
        add_metadata(OP_RENAME);
    else if (call == CALL_SYNC_DIRECTORY)
        commit_metadata();
    else if (call == CALL_SYNC_FILE || call == CALL_SYNC_ALL)
        commit_file();
}

static const char *verdicts(const char *calls)
{
    static char letters[MAX_STEPS];
    plan();
    for (size_t i = 0, step = 0; calls[i]; i++)
        letters[i] =
            (char)(strchr("oCwR", calls[i]) ? toupper(*aim_verdict_name(steps[step++].verdict)) : '-');
    return letters;
}

START_TEST(the_sequences_of_figure_5)
{
    const struct figure5_row *row = &figure5[_i];
    for (const char *call = row->calls; *call; call++)
        make_call((enum figure5_call)call[0]);
    ck_assert_str_eq(verdicts(row->calls), row->cached);
    if (row->forgotten) {
        assert_verdict(add_reference(OP_FORGET, 0), AIM_IGNORE, 0);
        ck_assert_str_eq(verdicts(row->calls), row->forgotten);
    }
}
END_TEST

START_TEST(an_entry_with_no_target_in_the_gap_is_ignored_and_spent)
{
    add_reference(OP_CREATE, 1);
    add_change(OP_WRITE, FILE_INO);
    add_metadata(OP_SETXATTR);
    add_reference(OP_FORGET, 0);
    commit_file();
    for (size_t i = 0; i < count; i++) {
        assert_verdict(i, AIM_IGNORE, 0);
        ck_assert(aim_is_spent(steps[i].entry, &world));
    }
}
END_TEST

START_TEST(an_entry_with_every_target_in_the_gap_is_acted_on_and_kept)
{
    assert_verdict(add_reference(OP_CREATE, 1), AIM_ACT, TARGET_METADATA | TARGET_REFERENCE);
    assert_verdict(add_change(OP_WRITE, FILE_INO), AIM_ACT, TARGET_METADATA | TARGET_CONTENT);
    assert_verdict(add_metadata(OP_SETXATTR), AIM_ACT, TARGET_METADATA);
    for (size_t i = 0; i < count; i++)
        ck_assert(!aim_is_spent(steps[i].entry, &world));
}
END_TEST

START_TEST(a_durable_create_restores_the_reference_only_and_does_not_pin_the_log)
{
    const size_t create = add_reference(OP_CREATE, 1);
    commit_metadata();
    assert_verdict(create, AIM_MODIFY, TARGET_REFERENCE);
    ck_assert(aim_is_spent(steps[create].entry, &world));
}
END_TEST

START_TEST(a_durable_unlink_or_rename_keeps_a_referenced_victim_alive)
{
    const size_t write = add_change(OP_WRITE, FILE_INO);
    const size_t removal = add_reference(_i == 0 ? OP_UNLINK : OP_RENAME, 2);
    commit_metadata();
    files[FILE_INO].gone = true;
    assert_verdict(removal, AIM_MODIFY, TARGET_REFERENCE);
    assert_verdict(write, AIM_MODIFY, TARGET_CONTENT);
    add_reference(OP_FORGET, 1);
    assert_verdict(removal, AIM_MODIFY, TARGET_REFERENCE);
    add_reference(OP_FORGET, 0);
    assert_verdict(removal, AIM_IGNORE, 0);
    assert_verdict(write, AIM_IGNORE, 0);
}
END_TEST

START_TEST(a_write_before_a_durable_chmod_gives_its_bytes_but_not_its_times)
{
    const size_t write = add_change(OP_WRITE, FILE_INO);
    const size_t chmod = add_metadata(OP_SETATTR);
    commit_metadata();
    assert_verdict(write, AIM_MODIFY, TARGET_CONTENT);
    assert_verdict(chmod, AIM_IGNORE, 0);
    ck_assert(!aim_is_spent(steps[write].entry, &world));
}
END_TEST

START_TEST(a_durable_truncate_cuts_the_replayed_data_only)
{
    const size_t write = add_change(OP_WRITE, FILE_INO);
    const size_t truncate = add_change(OP_SETATTR, FILE_INO);
    commit_metadata();
    assert_verdict(write, AIM_MODIFY, TARGET_CONTENT);
    assert_verdict(truncate, AIM_MODIFY, TARGET_CONTENT);
}
END_TEST

START_TEST(a_write_to_a_file_that_is_durably_gone_counts_only_while_it_is_referenced)
{
    const size_t write = add_change(OP_WRITE, FILE_INO);
    commit_metadata();
    files[FILE_INO].gone = true;
    in_table[FILE_INO] = true;
    assert_verdict(write, AIM_MODIFY, TARGET_CONTENT);
    ck_assert(!aim_is_spent(steps[write].entry, &world));
    in_table[FILE_INO] = false;
    assert_verdict(write, AIM_IGNORE, 0);
    ck_assert(aim_is_spent(steps[write].entry, &world));
}
END_TEST

START_TEST(syncing_one_file_leaves_the_data_of_another_in_the_gap)
{
    const size_t other = add_change(OP_WRITE, OTHER_INO);
    const size_t own = add_change(OP_WRITE, FILE_INO);
    commit_file();
    assert_verdict(other, AIM_MODIFY, TARGET_CONTENT);
    assert_verdict(own, AIM_IGNORE, 0);
}
END_TEST

START_TEST(the_last_count_in_the_log_outranks_the_table)
{
    ck_assert_int_eq(plan(), -1);
    const size_t lookup = add_reference(OP_LOOKUP, 5);
    assert_verdict(lookup, AIM_ACT, TARGET_REFERENCE);
    ck_assert_int_eq(plan(), 5);
    in_table[FILE_INO] = true;
    add_reference(OP_FORGET, 0);
    assert_verdict(lookup, AIM_IGNORE, 0);
    ck_assert_int_eq(plan(), 0);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("aim");
    tcase_add_loop_test(tests, the_sequences_of_figure_5, 0, ARRAY_COUNT(figure5));
    tcase_add_test(tests, an_entry_with_no_target_in_the_gap_is_ignored_and_spent);
    tcase_add_test(tests, an_entry_with_every_target_in_the_gap_is_acted_on_and_kept);
    tcase_add_test(tests, a_durable_create_restores_the_reference_only_and_does_not_pin_the_log);
    tcase_add_loop_test(tests, a_durable_unlink_or_rename_keeps_a_referenced_victim_alive, 0, 2);
    tcase_add_test(tests, a_write_before_a_durable_chmod_gives_its_bytes_but_not_its_times);
    tcase_add_test(tests, a_durable_truncate_cuts_the_replayed_data_only);
    tcase_add_test(tests, a_write_to_a_file_that_is_durably_gone_counts_only_while_it_is_referenced);
    tcase_add_test(tests, syncing_one_file_leaves_the_data_of_another_in_the_gap);
    tcase_add_test(tests, the_last_count_in_the_log_outranks_the_table);
    Suite *suite = suite_create("aim");
    suite_add_tcase(suite, tests);
    return suite;
}
