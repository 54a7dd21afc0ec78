/* The superblocks, the journal and the tree: what the checker says of each fault, and what it brings back. */
#include <stdlib.h>
#include <sys/stat.h>

#include "test/fsck/outcome.h"
#include "test/support/sim_volume.h"
#include "util/crc.h"

static struct dev *dev;
static struct super super;
static struct table original;

static void remember(void)
{
    table_clear(&original);
    original = list_items(dev);
    require_eq(super_read(dev, &super, NULL), 0);
}

static void set_up(void)
{
    dev = sample_create(&(struct sample){test_seed(), .crowd = 20, .checkpoints = 3, .records = 3});
    remember();
}

static void expect_undone(enum cost cost, const char *text)
{
    require_found_and_repaired(dev, text, cost);
    require(has_items(dev, &original), "the items differ after: %s", text);
}

static void expect_refusal(const char *text)
{
    const uint64_t writes = sim_dev_counts(dev).writes;
    const struct outcome *outcome = run_checker(dev, (struct check_options){.mode = CHECK_REPAIR});
    require_that(outcome->status != 0);
    require_said(outcome, text);
    require_eq(sim_dev_counts(dev).writes, writes);
}

static void rewrite_super(void)
{
    super_changed(&super);
    require_eq(super_write(dev, &super), 0);
}

static void erase_supers(void)
{
    fill_block(dev, 0, 0);
    fill_block(dev, SUPER_SPACING_BLOCKS, 0);
}

static void *read_block(uint64_t block)
{
    static _Alignas(BLOCK_BYTES) uint8_t bytes[BLOCK_BYTES];
    require_eq(dev_read(dev, block, 1, bytes), 0);
    return bytes;
}

static void write_sealed(uint64_t block, void *bytes, uint64_t sealed_bytes)
{
    seal_set(bytes, sealed_bytes);
    require_eq(dev_write(dev, block, 1, bytes), 0);
    require_eq(dev_flush(dev), 0);
}

/* Commits a record of one block that makes a FIFO, and returns that block. */
static uint64_t add_record(const char *name, bool clean)
{
    struct editor editor;
    editor_open(&editor, dev);
    const uint64_t block = editor.store.journal.first_block + editor.store.journal.head.offset;
    editor_create(&editor, DIR_INO, name, S_IFIFO);
    editor_close(&editor, clean);
    return block;
}

/* The leaf of the tree where a key belongs. */
static uint64_t leaf_of(struct key key)
{
    const struct disk_node *root = read_block(super.disk.state.root.block);
    require_eq(root->level, 1);
    return node_child(root, node_rank(root, key) - 1).block;
}

/* ---- Superblocks ---- */

START_TEST(one_superblock_is_copied_from_the_other)
{
    sim_dev_flip_bit(dev, 0, 1000);
    expect_undone(FREE, "the superblock in block 0 is damaged");
    fill_block(dev, SUPER_SPACING_BLOCKS, 0);
    expect_undone(FREE, "the superblock in block 32 is damaged");
}
END_TEST

START_TEST(both_superblocks_are_rebuilt_from_the_journal)
{
    struct super rebuilt;
    sim_dev_flip_bit(dev, 0, 9000);
    sim_dev_flip_bit(dev, SUPER_SPACING_BLOCKS, 9000);
    expect_undone(LOSSY, "both superblocks are damaged; rebuild them from the journal\n");
    require_eq(super_read(dev, &rebuilt, NULL), 0);
    ck_assert_mem_eq(rebuilt.disk.uuid, super.disk.uuid, sizeof(super.disk.uuid));
    ck_assert_str_eq(rebuilt.disk.label, "sample");
    erase_supers();
    expect_undone(LOSSY, "with a new UUID and no label");
}
END_TEST

START_TEST(superblocks_are_rebuilt_when_the_journal_has_wrapped_or_moved)
{
    struct editor editor;
    editor_open(&editor, dev);
    const struct journal *journal = &editor.store.journal;
    for (uint32_t i = 0; journal->head.offset >= journal->tail.offset; i++) {
        editor_create(&editor, SUB_INO, test_text("%u", i), S_IFIFO);
        editor_commit(&editor);
        if (journal->tail.offset < 50 && journal_used_blocks(journal) > 100) {
            editor_checkpoint(&editor); /* this may go back to the start, but the next cannot */
            editor_checkpoint(&editor);
        }
        if (journal->tail.offset == 0 && journal_used_blocks(journal) > 60)
            editor_checkpoint(&editor);
    }
    editor_create(&editor, SUB_INO, "wrapped", S_IFIFO);
    editor_close(&editor, false);
    remember();
    erase_supers();
    expect_undone(LOSSY, "both superblocks are damaged");

    sim_dev_resize(dev, 32 * VOLUME_MIN_BLOCKS);
    require_eq(dev_measure(dev), 0);
    editor_open(&editor, dev);
    editor_checkpoint(&editor);
    editor_create(&editor, SUB_INO, "moved", S_IFIFO);
    editor_close(&editor, false);
    remember();
    require_eq(super.disk.journal_block, VOLUME_MIN_BLOCKS);
    erase_supers();
    expect_undone(LOSSY, "both superblocks are damaged");
}
END_TEST

START_TEST(what_cannot_be_checked_is_refused_untouched)
{
    const struct disk_super good = super.disk;
    super.disk.version++;
    rewrite_super();
    expect_refusal("newer format");
    super.disk = good;
    super.disk.ro_compat_features = 1;
    rewrite_super();
    expect_refusal("newer format");
    super.disk = good;
    super.disk.state.total_blocks++;
    rewrite_super();
    expect_refusal("truncated; restore its size (truncate -s 16781312)");

    for (uint64_t i = 0; i < good.journal_blocks; i++)
        fill_block(dev, good.journal_block + i, 0);
    super.disk.block_bytes = 0;
    rewrite_super();
    expect_refusal("no journal was found");
    erase_supers();
    expect_refusal("not an Ananke volume");
    sim_dev_set_faults(dev, &(struct sim_faults){.read_percent = 100});
    expect_refusal("cannot be read");
}
END_TEST

/* ---- The journal ---- */

START_TEST(a_torn_last_record_is_normal_unless_it_was_known_to_be_flushed)
{
    fill_block(dev, add_record("torn", false), 0);
    require_sound(dev);
    fill_block(dev, add_record("flushed", true), 0);
    expect_undone(LOSSY, "is damaged; keep the 0 items");
}
END_TEST

START_TEST(a_last_record_without_its_data_is_normal)
{
    struct editor editor;
    editor_open(&editor, dev);
    editor_write(&editor, EMPTY_INO, 0, BLOCK_BYTES);
    const struct place place = editor_place(&editor, EMPTY_INO, 0);
    const struct disk_check check = {place.block, 1, crc32c(&place.crc, sizeof(place.crc))};
    require_eq(txn_prepare(&editor.txn, &check, 1), 0);
    require_eq(txn_write(&editor.txn, NULL, 0), 0);
    txn_install(&editor.txn);
    editor.txn.state = editor.store.state;
    editor_close(&editor, false);
    const uint64_t records = require_repair(dev)->result.records;

    struct dev *unreadable = sim_dev_clone(dev);
    sim_dev_set_faults(unreadable,
                       &(struct sim_faults){.unreadable_block = place.block, .unreadable_blocks = 1});
    require_said(run_checker(unreadable, (struct check_options){.skip_data = true}), "cannot be read; keep");
    require_said(require_repair(unreadable), "/empty: it has 1 damaged block");
    dev_close(unreadable);

    fill_block(dev, place.block, 0);
    const struct outcome *outcome = require_repair(dev);
    require_eq(outcome->result.problems, 0);
    require_eq(outcome->result.records, records - 1);
}
END_TEST

START_TEST(records_after_a_damaged_one_are_kept)
{
    const uint64_t first = add_record("first", false);
    const uint64_t second = add_record("second", false);
    add_record("third", false);
    remember();
    struct dev *copy = sim_dev_clone(dev);
    sim_dev_flip_bit(dev, first, 0);
    expect_undone(LOSSY, "is damaged; keep the 4 items that are intact");

    dev_close(dev);
    dev = copy;
    fill_block(dev, first, 0);
    fill_block(dev, second, 0);
    require_found_and_repaired(dev, "are damaged; keep the 0 items", LOSSY);
    require_that(find_path(dev, "dir/third") && !find_path(dev, "dir/second"));
}
END_TEST

START_TEST(a_leaf_that_lands_in_the_journal_is_not_taken_for_changes)
{
    const uint64_t leaf = leaf_of(item_key(BIG_INO, ITEM_INODE, 0));
    const uint64_t record = add_record("overwritten", true);
    write_sealed(record, read_block(leaf), BLOCK_BYTES);
    expect_undone(LOSSY, "is damaged; keep the 0 items");
}
END_TEST

START_TEST(a_sealed_record_that_makes_no_sense_is_damage)
{
    const uint64_t block = add_record("odd", false);
    struct journal_header *header = read_block(block);
    ((struct disk_state *)(header + 1))->root.generation++;
    write_sealed(block, header, sizeof(*header) + header->payload_bytes);
    expect_undone(LOSSY, "is malformed; end the journal before it");

    const uint64_t last = add_record("malformed", false);
    header = read_block(last);
    header->payload_bytes -= 4;
    write_sealed(last, header, sizeof(*header) + header->payload_bytes);
    expect_undone(LOSSY, "is malformed; end the journal before it");
}
END_TEST

START_TEST(a_stray_record_with_a_later_number_is_erased)
{
    const uint64_t block = add_record("last", false);
    remember();
    struct journal_header *header = read_block(block);
    header->number = UINT64_MAX - 1;
    write_sealed(block + 9, header, sizeof(*header) + header->payload_bytes);
    expect_undone(LOSSY, "end the journal before it");
}
END_TEST

START_TEST(a_journal_moves_away_from_an_unreadable_block)
{
    const uint64_t head = add_record("last", false) + 1;
    remember();
    sim_dev_set_faults(dev, &(struct sim_faults){.unreadable_block = head, .unreadable_blocks = 1});
    require_said(require_repair(dev), "cannot be read; end the journal before it");
    require_that(has_items(dev, &original));
    remember();
    require_that(super.disk.journal_block > head);
    add_record("more", true);
    remember();

    /* Without superblocks, the journal that was left behind must not be taken for the current one. */
    struct dev *copy = sim_dev_clone(dev);
    erase_supers();
    expect_refusal("not an Ananke volume");
    dev_close(dev);
    dev = copy;
    sim_dev_flip_bit(dev, 0, 9000);
    sim_dev_flip_bit(dev, SUPER_SPACING_BLOCKS, 9000);
    expect_undone(LOSSY, "both superblocks are damaged");
}
END_TEST

/* ---- The tree ---- */

START_TEST(a_leaf_whose_items_are_intact_costs_nothing)
{
    sim_dev_flip_bit(dev, leaf_of(item_key(BIG_INO, ITEM_INODE, 0)), 40);
    expect_undone(FREE, "is damaged, but none of its items");
}
END_TEST

/* Flips a bit of the item in its leaf, and leaves no older copy in the journal. */
static void destroy_item(struct key key)
{
    forget_history(dev);
    const uint64_t block = leaf_of(key);
    const struct disk_node *leaf = read_block(block);
    sim_dev_flip_bit(dev, block, 8U * leaf->offsets[node_rank(leaf, key) - 1]);
}

START_TEST(a_flipped_bit_in_a_leaf_costs_one_item)
{
    destroy_item(item_key(BIG_INO, ITEM_MAP, 1));
    require_found_and_repaired(dev, "\n/link: part of its map is lost, from byte 262144", LOSSY);
    struct table items = list_items(dev);
    uint32_t changed = 0;
    struct omap_cursor cursor;
    for (const struct item *item = omap_first(&original.items, &cursor); item; item = omap_next(&cursor))
        changed += !items_equal(item, omap_get(&items.items, item->key));
    require_eq(changed, 2); /* the map, and the file's count of lost blocks */
    table_clear(&items);
}
END_TEST

START_TEST(files_that_a_lost_item_may_have_touched_are_named)
{
    const struct {
        struct key key;
        const char *text;
    } cases[] = {
        {item_key(DIR_INO, ITEM_ENTRY, FIRST_CURSOR), "\n/dir: this directory may have lost entries"},
        {item_key(SMALL_INO, ITEM_XATTR, 0), "\n/small: it has 1 attribute value without a name"},
        {item_key(SMALL_INO, ITEM_CONTENT, 0), "\n/small: its size is lost"},
    };
    destroy_item(cases[_i].key);
    require_found_and_repaired(dev, cases[_i].text, LOSSY);
}
END_TEST

START_TEST(an_old_version_of_a_leaf_is_not_taken_for_it)
{
    const uint64_t block = leaf_of(item_key(SMALL_INO, ITEM_INODE, 0));
    struct disk_node *leaf = read_block(block);
    leaf->self.generation--;
    write_sealed(block, leaf, BLOCK_BYTES);
    require_found_and_repaired(dev, "keep the 0 items that are intact", LOSSY);
}
END_TEST

START_TEST(a_lost_root_is_rebuilt_from_its_leaves)
{
    forget_history(dev);
    fill_block(dev, super.disk.state.root.block, 0xff);
    expect_undone(LOSSY, "search the volume for its leaves");
}
END_TEST

/* After the first checkpoint it takes the records since mkfs; after a later one, the tree before it too. */
START_TEST(a_tree_of_one_leaf_outlives_that_leaf)
{
    dev_close(dev);
    dev = sim_volume_create(VOLUME_MIN_BLOCKS, test_seed());
    struct editor editor;
    editor_open(&editor, dev);
    for (int round = 0; round <= _i; round++) {
        const uint64_t brief = editor_create(&editor, ROOT, "brief", S_IFREG | 0644);
        editor_write(&editor, editor_create(&editor, ROOT, test_text("%d", round), S_IFREG | 0644), 0, 10);
        editor_commit(&editor);
        editor_remove(&editor, ROOT, "brief", brief);
        editor_checkpoint(&editor);
    }
    editor_close(&editor, true);
    remember();
    require_eq(super.disk.state.tree_blocks, 1);
    fill_block(dev, super.disk.state.root.block, 0);
    expect_undone(LOSSY, "and the tree is whole again");
}
END_TEST

START_TEST(history_is_not_recalled_across_a_gap)
{
    struct editor editor;
    editor_open(&editor, dev);
    EDIT_INODE(&editor, FIFO_INO, uid = 1);
    editor_commit(&editor);
    const uint64_t newer = editor.store.journal.first_block + editor.store.journal.head.offset;
    EDIT_INODE(&editor, FIFO_INO, uid = 2);
    editor_commit(&editor);
    EDIT_INODE(&editor, EMPTY_INO, uid = 3);
    editor_checkpoint(&editor);
    editor_close(&editor, true);
    remember();
    fill_block(dev, leaf_of(item_key(FIFO_INO, ITEM_INODE, 0)), 0);
    fill_block(dev, newer, 0);
    require_repair(dev);
    editor_open(&editor, dev);
    require_that(!editor_find(&editor, FIFO_INO, ITEM_INODE, 0));
    require_eq(editor_inode(&editor, EMPTY_INO).uid, 3);
    editor_close(&editor, false);
}
END_TEST

/* ---- Hurrying ---- */

START_TEST(a_check_at_boot_skips_only_what_it_may)
{
    const struct check_options boot = {.mode = CHECK_PREEN, .trust_clean = true, .skip_data = true};
    struct editor editor;
    editor_open(&editor, dev);
    fill_block(dev, editor_place(&editor, DEEP_INO, 0).block, 0);
    editor_close(&editor, false);
    const struct outcome *outcome = run_checker(dev, boot);
    require_that(!outcome->result.skipped && outcome->result.problems == 0);

    editor_open(&editor, dev);
    EDIT_INODE(&editor, FIFO_INO, nlink++);
    editor_close(&editor, true);
    require_that(run_checker(dev, boot)->result.skipped);
    add_record("unclean", false);
    outcome = run_checker(dev, boot);
    require_said(outcome, "\n/dir/sub/deep: it has 1 damaged block");
    require_that(!outcome->result.repaired);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("structure");
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_add_test(tests, one_superblock_is_copied_from_the_other);
    tcase_add_test(tests, both_superblocks_are_rebuilt_from_the_journal);
    tcase_add_test(tests, superblocks_are_rebuilt_when_the_journal_has_wrapped_or_moved);
    tcase_add_test(tests, what_cannot_be_checked_is_refused_untouched);
    tcase_add_test(tests, a_torn_last_record_is_normal_unless_it_was_known_to_be_flushed);
    tcase_add_test(tests, a_last_record_without_its_data_is_normal);
    tcase_add_test(tests, records_after_a_damaged_one_are_kept);
    tcase_add_test(tests, a_leaf_that_lands_in_the_journal_is_not_taken_for_changes);
    tcase_add_test(tests, a_sealed_record_that_makes_no_sense_is_damage);
    tcase_add_test(tests, a_stray_record_with_a_later_number_is_erased);
    tcase_add_test(tests, a_journal_moves_away_from_an_unreadable_block);
    tcase_add_test(tests, a_leaf_whose_items_are_intact_costs_nothing);
    tcase_add_test(tests, a_flipped_bit_in_a_leaf_costs_one_item);
    tcase_add_loop_test(tests, files_that_a_lost_item_may_have_touched_are_named, 0, 3);
    tcase_add_test(tests, an_old_version_of_a_leaf_is_not_taken_for_it);
    tcase_add_test(tests, a_lost_root_is_rebuilt_from_its_leaves);
    tcase_add_loop_test(tests, a_tree_of_one_leaf_outlives_that_leaf, 0, 4);
    tcase_add_test(tests, history_is_not_recalled_across_a_gap);
    tcase_add_test(tests, a_check_at_boot_skips_only_what_it_may);
    Suite *suite = suite_create("structure");
    suite_add_tcase(suite, tests);
    return suite;
}
