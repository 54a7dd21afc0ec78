/* Items that pass their checksums but contradict each other, as a bug would leave them. */
#include <sys/stat.h>

#include "test/fsck/outcome.h"

#define FAR_INO 500

static struct dev *dev;
static struct table original;
static struct editor session;
static struct editor *const editor = &session;

/* Each case starts again from the sound sample. */
static void begin(void)
{
    static struct dev *sound;
    if (!sound) {
        sound = sample_create(&(struct sample){.seed = test_seed()});
        original = list_items(sound);
    }
    if (dev)
        dev_close(dev);
    dev = sim_dev_clone(sound);
    editor_open(editor, dev);
}

static void expect(enum cost cost, const char *text)
{
    editor_close(editor, false);
    require_found_and_repaired(dev, text, cost);
}

/* The repair must bring back the very items that there were. */
static void expect_undone(enum cost cost, const char *text)
{
    expect(cost, text);
    require(has_items(dev, &original), "the items differ after: %s", text);
    begin();
}

static void expect_path(const char *path, uint64_t ino)
{
    require(find_path(dev, path) == ino, "%s is not inode %" PRIu64, path, ino);
}

/* Opens the repaired volume, to look at it. */
static void inspect(void)
{
    editor_open(editor, dev);
}

static void next(void)
{
    editor_close(editor, false);
    begin();
}

static void tear_down(void)
{
    editor_close(editor, false);
}

static void move_name(uint64_t from, const char *name, uint64_t to, uint64_t ino)
{
    editor_remove_name(editor, from, name);
    editor_add_name(editor, to, name, ino, S_IFDIR);
}

START_TEST(the_sample_is_sound_and_a_repair_leaves_it_alone)
{
    const uint64_t writes = sim_dev_counts(dev).writes;
    const struct outcome *outcome = require_repair(dev);
    ck_assert_str_eq(outcome->text, "\n");
    require_eq(outcome->result.inodes, CROWD_INO);
    require_eq(outcome->result.orphans, 1);
    require_eq(sim_dev_counts(dev).writes, writes);
}
END_TEST

START_TEST(counters_are_corrected)
{
    editor->txn.state.free_blocks--;
    expect_undone(FREE, "the count of free blocks is");
    editor->txn.state.reserved_blocks = 7;
    expect_undone(FREE, "the count of reserved blocks is 7, not 1");
    editor->txn.state.tree_blocks++;
    expect_undone(FREE, "the count of tree nodes is");
    editor->txn.state.inodes = 3;
    expect_undone(FREE, "the count of inodes is 3, not 12");
    editor->txn.state.seq = 1;
    expect_undone(FREE, "the count of operations is 1");
    editor->txn.state.next_ino = CROWD_INO;
    expect_undone(FREE, "the next inode number is 12, and the highest in use 12");
}
END_TEST

START_TEST(free_space_is_rebuilt)
{
    struct extent extent;
    require_eq(txn_allocate(&editor->txn, 5, &extent), 0);
    expect_undone(FREE, "the free space lacks 5 unused blocks");
    txn_release(&editor->txn, editor_place(editor, BIG_INO, 9).block, 1);
    expect_undone(FREE, "the free space wrongly includes 1 block");
    editor_set(editor, item_key(VOLUME_ID, ITEM_FREE, dev->blocks + 50), &(uint64_t){20}, sizeof(uint64_t));
    expect_undone(FREE, "the free space wrongly includes 20 blocks");

    uint64_t blocks;
    memcpy(&blocks, editor_find(editor, VOLUME_ID, ITEM_FREE, dev->blocks)->value, sizeof(blocks));
    editor_set(editor, item_key(VOLUME_ID, ITEM_FREE, dev->blocks), &(uint64_t){1}, sizeof(blocks));
    editor_set(editor, item_key(VOLUME_ID, ITEM_FREE, dev->blocks - 1), &(uint64_t){blocks - 1},
               sizeof(blocks));
    expect_undone(FREE, "the free space has extents that touch");
}
END_TEST

START_TEST(link_counts_and_parents_are_corrected)
{
    EDIT_INODE(editor, BIG_INO, nlink = 1);
    expect_undone(FREE, "\n/link: its link count is 1, not 2");
    EDIT_INODE(editor, FIFO_INO, nlink = 0);
    expect_undone(FREE, "\n/fifo: its link count is 0, not 1");
    EDIT_INODE(editor, ROOT, nlink = UINT32_MAX);
    expect_undone(FREE, "\n/: its link count is");
    EDIT_INODE(editor, ORPHAN_INO, nlink = 1);
    expect_undone(FREE, "\ninode 11: its link count is 1, not 0");
    EDIT_INODE(editor, SUB_INO, directory.parent = ROOT);
    expect_undone(FREE, "\n/dir/sub: its \"..\" is not the directory");
}
END_TEST

START_TEST(a_directory_agrees_with_its_index)
{
    const uint64_t hash = name_hash(editor->store.tree.volume_id, "big", 3);
    editor_delete(editor, DIR_INO, ITEM_NAME, hash);
    expect_undone(FREE, "\n/dir: its index of names is wrong in 1 place");
    editor_set(editor, item_key(DIR_INO, ITEM_NAME, hash), &(uint64_t){FIRST_CURSOR}, sizeof(uint64_t));
    expect_undone(FREE, "\n/dir: its index of names is wrong in 1 place");
    editor_set(editor, item_key(DIR_INO, ITEM_NAME, 0), &(uint64_t){9}, sizeof(uint64_t));
    editor_set(editor, item_key(DIR_INO, ITEM_NAME, KEY_MAX_OFFSET), &(uint64_t){9}, sizeof(uint64_t));
    expect_undone(FREE, "\n/dir: its index of names is wrong in 2 places");
    EDIT_INODE(editor, DIR_INO, directory.next_cursor--);
    expect_undone(FREE, "\n/dir: its next cursor");
    EDIT_INODE(editor, DIR_INO, directory.next_cursor = KEY_MAX_OFFSET);
    expect_undone(FREE, "\n/dir: its next cursor");

    EDIT_INODE(editor, SUB_INO, directory.next_cursor--);
    editor_add_name(editor, SUB_INO, "deep", DEEP_INO, S_IFSOCK);
    expect_undone(FREE, "\n/dir/sub/deep: its entry gives the wrong type");
}
END_TEST

START_TEST(impossible_entries_are_removed)
{
    static const char *const names[] = {".", "..", "a/b"};
    for (size_t i = 0; i < ARRAY_COUNT(names); i++) {
        editor_add_name(editor, DIR_INO, names[i], FIFO_INO, S_IFIFO);
        EDIT_INODE(editor, DIR_INO, directory.next_cursor--);
        expect_undone(LOSSY, test_text("\n/dir/%s: no directory can have this entry", names[i]));
    }
    editor_add_name(editor, DIR_INO, "gh\nost", FAR_INO, S_IFDIR);
    expect(LOSSY, "\n/dir/gh\\nost: the file is lost; remove its name");
    expect_path("dir/gh\nost", 0);

    begin();
    editor_add_name(editor, ROOT, "fifo", EMPTY_INO, S_IFREG);
    expect(LOSSY, "\n/fifo: this name is there twice");
    expect_path("fifo", EMPTY_INO);
    expect_path("lost+found/#8", FIFO_INO);
    inspect();
}
END_TEST

START_TEST(directories_make_one_tree)
{
    editor_add_name(editor, ROOT, "early", SUB_INO, S_IFDIR);
    editor_add_name(editor, CROWD_INO, "late", SUB_INO, S_IFDIR);
    editor_add_name(editor, SUB_INO, "root", ROOT, S_IFDIR);
    expect(LOSSY, "\n/early: this is a second name of a directory");
    expect_path("dir/sub", SUB_INO);
    expect_path("early", 0);
    expect_path("crowd/late", 0);
    expect_path("dir/sub/root", 0);

    begin();
    move_name(ROOT, "dir", SUB_INO, DIR_INO);
    expect(LOSSY, "this directory is inside itself");
    expect_path("lost+found/#2/sub/deep", DEEP_INO);
    inspect();
}
END_TEST

START_TEST(what_lost_its_name_goes_to_lost_and_found)
{
    editor_remove_name(editor, ROOT, "small");
    editor_remove_name(editor, DIR_INO, "sub");
    expect(LOSSY, "\n/lost+found/#6: its name is lost");
    expect_path("lost+found/#6", SMALL_INO);
    expect_path("lost+found/#3/deep", DEEP_INO);
    inspect();
    const uint64_t found = find_path(dev, "lost+found");
    require_eq(editor_inode(editor, found).mode, S_IFDIR | 0700);

    editor_remove_name(editor, ROOT, "fifo");
    editor_create(editor, found, "#8", S_IFREG);
    expect(LOSSY, "\n/lost+found/#8.1: its name is lost");

    begin();
    editor_remove_name(editor, ROOT, "fifo");
    editor_create(editor, ROOT, "lost+found", S_IFREG);
    expect(LOSSY, "\n/lost+found.1/#8: its name is lost");
    inspect();
}
END_TEST

START_TEST(the_orphan_list_holds_the_deleted_and_nothing_else)
{
    editor_set(editor, item_key(VOLUME_ID, ITEM_ORPHAN, SMALL_INO), NULL, 0);
    expect_undone(FREE, "\n/small: it is listed for deletion, but is in use");
    editor_set(editor, item_key(VOLUME_ID, ITEM_ORPHAN, SMALL_INO), NULL, 0);
    EDIT_INODE(editor, SMALL_INO, nlink = 0);
    expect_undone(FREE, "\n/small: it is listed for deletion, but is in use");
    editor_set(editor, item_key(VOLUME_ID, ITEM_ORPHAN, FAR_INO), NULL, 0);
    expect_undone(FREE, "\ninode 500: it is listed for deletion, but does not exist");
    editor_delete(editor, VOLUME_ID, ITEM_ORPHAN, ORPHAN_INO);
    expect_undone(FREE, "\ninode 11: it was deleted, but is not listed");

    editor_remove_name(editor, DIR_INO, "sub");
    editor_set(editor, item_key(VOLUME_ID, ITEM_ORPHAN, SUB_INO), NULL, 0);
    expect(LOSSY, "it is listed for deletion, but is in use");
    expect_path("lost+found/#3/deep", DEEP_INO);
    inspect();
}
END_TEST

START_TEST(a_lost_inode_is_made_again_around_its_contents)
{
    static const struct {
        uint64_t ino;
        const char *path;
        uint32_t mode;
    } cases[] = {{SMALL_INO, "small", S_IFREG | 0600},
                 {DIR_INO, "dir", S_IFDIR | 0700},
                 {SYMLINK_INO, "symlink", S_IFLNK | 0777},
                 {ROOT, "", S_IFDIR | 0700}};
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        const struct key key = item_key(cases[i].ino, ITEM_INODE, 0);
        const struct disk_inode old = editor_inode(editor, cases[i].ino);
        table_delete(&editor->txn.edits, key);
        expect(LOSSY, test_text("\n/%s: its owner, mode and times are lost", cases[i].path));
        inspect();
        require_eq(editor_inode(editor, cases[i].ino).mode, cases[i].mode);
        editor_set(editor, key, &old, sizeof(old));
        editor_commit(editor);
        require_that(has_items(dev, &original));
        next();
    }
    EDIT_INODE(editor, ROOT, mode = S_IFREG);
    expect(LOSSY, "\n/: its owner, mode and times are lost");
    expect_path("dir/sub/deep", DEEP_INO);
    inspect();
}
END_TEST

START_TEST(stray_items_are_removed)
{
    const struct disk_inode fifo = editor_inode(editor, FIFO_INO);
    editor_set(editor, item_key(VOLUME_ID, ITEM_INODE, 0), &fifo, sizeof(fifo));
    expect_undone(FREE, "inode 0, which cannot exist, has 1 item");
    editor_set(editor, item_key(UINT64_MAX, ITEM_INODE, 0), &fifo, sizeof(fifo));
    expect_undone(LOSSY, "its number is impossible");
    editor_set(editor, item_key(FAR_INO, ITEM_XATTR_VALUE, 0), "x", 1);
    expect_undone(LOSSY, "\ninode 500: too little of it remains");
    editor_set(editor, item_key(SMALL_INO, ITEM_SYMLINK, 0), "x", 1);
    editor_set(editor, item_key(SMALL_INO, ITEM_INODE, 1), &fifo, sizeof(fifo));
    editor_set(editor, item_key(SMALL_INO, ITEM_CONTENT, 1), &(struct disk_content){0},
               sizeof(struct disk_content));
    expect_undone(LOSSY, "\n/small: it has 3 items that its kind cannot have");
}
END_TEST

START_TEST(what_a_later_format_adds_is_kept)
{
    struct {
        struct disk_inode inode;
        uint64_t addition;
    } longer = {editor_inode(editor, FIFO_INO), 42};
    editor_set(editor, item_key(FIFO_INO, ITEM_INODE, 0), &longer, sizeof(longer));
    editor_set(editor, item_key(FIFO_INO, ITEM_FREE + 1, 0), "new", 3);
    editor_set(editor, item_key(VOLUME_ID, ITEM_FREE + 1, 0), "new", 3);
    editor_set(editor, item_key(FAR_INO, ITEM_FREE + 1, 0), "of a freed inode", 16);
    editor_commit(editor);
    require_sound(dev);
    table_clear(&original);
    original = list_items(dev);
    longer.inode.nlink++;
    editor_set(editor, item_key(FIFO_INO, ITEM_INODE, 0), &longer, sizeof(longer));
    expect_undone(FREE, "its link count");
}
END_TEST

START_TEST(a_partial_symlink_is_removed_rather_than_followed)
{
    for (uint64_t piece = 0; piece < 2; piece++) {
        editor_delete(editor, SYMLINK_INO, ITEM_SYMLINK, piece);
        expect(LOSSY, "the target of this symbolic link is damaged");
        expect_path("symlink", 0);
        begin();
    }
    editor_set(editor, item_key(SYMLINK_INO, ITEM_SYMLINK, 1), "abcd\0fghij", 10);
    expect(LOSSY, "\n/symlink: the file is lost");
    inspect();
}
END_TEST

START_TEST(attributes_are_whole_or_gone)
{
    EDIT_INODE(editor, SMALL_INO, flags = 0);
    expect_undone(FREE, "\n/small: it has extended attributes, but is marked as having none");
    editor_set_xattr(editor, SMALL_INO, 5, "user.short", 9);
    expect_undone(LOSSY, "\n/small: its attribute user.short has a second value");
    editor_set(editor, item_key(SMALL_INO, ITEM_XATTR_VALUE, 7 << 8), "x", 1);
    expect_undone(LOSSY, "\n/small: it has 1 attribute value without a name");
    editor_delete(editor, SMALL_INO, ITEM_XATTR_VALUE, 1 << 8 | 1);
    expect(LOSSY, "\n/small: its attribute user.long is damaged");
    inspect();
    require_that(editor_find(editor, SMALL_INO, ITEM_XATTR, 0));
    require_that(!editor_find(editor, SMALL_INO, ITEM_XATTR, 1));
}
END_TEST

START_TEST(a_size_covers_the_data)
{
    EDIT_CONTENT(editor, BIG_INO, size = BLOCK_BYTES);
    expect_undone(LOSSY, "\n/link: it has data beyond its end; make it 532480 bytes long");
    EDIT_CONTENT(editor, SMALL_INO, size--);
    expect_undone(LOSSY, "\n/small: it has data beyond its end; make it 100 bytes long");
    editor_set_place(editor, SMALL_INO, FILE_MAX_BYTES / BLOCK_BYTES, (struct place){.kind = RUN_LOST});
    expect_undone(LOSSY, "\n/small: it has data beyond the largest size");
    EDIT_CONTENT(editor, SMALL_INO, blocks = 0);
    expect_undone(FREE, "\n/small: it counts 0 blocks");
    EDIT_CONTENT(editor, SMALL_INO, lost_blocks = 1);
    expect_undone(FREE, "\n/small: it counts 1 blocks (1 lost)");
    EDIT_CONTENT(editor, SMALL_INO, seq = UINT64_MAX);
    expect(FREE, "as of operation 18446744073709551615");

    begin();
    editor_delete(editor, SMALL_INO, ITEM_CONTENT, 0);
    expect(LOSSY, "\n/small: its size is lost; make it 4096 bytes long");
    inspect();
}
END_TEST

START_TEST(a_missing_map_does_not_read_as_zeros)
{
    editor_delete(editor, BIG_INO, ITEM_MAP, 1);
    expect(LOSSY, "\n/link: ");
    inspect();
    require_eq(editor_place(editor, BIG_INO, WINDOW_BLOCKS - 1).kind, RUN_STORED);
    require_eq(editor_place(editor, BIG_INO, WINDOW_BLOCKS).kind, RUN_LOST);
    require_eq(editor_content(editor, BIG_INO).lost_blocks, WINDOW_BLOCKS);

    next();
    editor_delete(editor, SPARSE_INO, ITEM_MAP, 0);
    expect(LOSSY, "\n/sparse: part of the map of this sparse file is lost");
    inspect();
}
END_TEST

START_TEST(a_block_has_one_owner_and_a_possible_place)
{
    const struct place deep = editor_place(editor, DEEP_INO, 0);
    editor_set_place(editor, BIG_INO, 3, deep);
    expect(FREE, "\n/link: it shares 1 block with something else");
    inspect();
    require_eq(editor_place(editor, BIG_INO, 3).crc, deep.crc);
    require_that(editor_place(editor, BIG_INO, 3).block != editor_place(editor, DEEP_INO, 0).block);

    const uint64_t places[] = {HEADER_BLOCKS + 1, editor->txn.state.root.block, dev->blocks, deep.block + 1};
    for (size_t i = 0; i < ARRAY_COUNT(places); i++) {
        next();
        editor_set_place(editor, DEEP_INO, 0, (struct place){places[i], deep.crc, RUN_STORED});
        expect(LOSSY, "\n/dir/sub/deep: it has 1 damaged block, from byte 0");
        inspect();
        require_eq(editor_place(editor, DEEP_INO, 0).kind, RUN_LOST);
        require_eq(editor_content(editor, BIG_INO).lost_blocks, 0);
    }
    const struct outcome *outcome = run_checker(dev, (struct check_options){0});
    require_said(outcome, "\n/dir/sub/deep: it has 1 lost block");
    require_eq(outcome->result.damaged_files, 1);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("items");
    tcase_add_checked_fixture(tests, begin, tear_down);
    tcase_add_test(tests, the_sample_is_sound_and_a_repair_leaves_it_alone);
    tcase_add_test(tests, counters_are_corrected);
    tcase_add_test(tests, free_space_is_rebuilt);
    tcase_add_test(tests, link_counts_and_parents_are_corrected);
    tcase_add_test(tests, a_directory_agrees_with_its_index);
    tcase_add_test(tests, impossible_entries_are_removed);
    tcase_add_test(tests, directories_make_one_tree);
    tcase_add_test(tests, what_lost_its_name_goes_to_lost_and_found);
    tcase_add_test(tests, the_orphan_list_holds_the_deleted_and_nothing_else);
    tcase_add_test(tests, a_lost_inode_is_made_again_around_its_contents);
    tcase_add_test(tests, stray_items_are_removed);
    tcase_add_test(tests, what_a_later_format_adds_is_kept);
    tcase_add_test(tests, a_partial_symlink_is_removed_rather_than_followed);
    tcase_add_test(tests, attributes_are_whole_or_gone);
    tcase_add_test(tests, a_size_covers_the_data);
    tcase_add_test(tests, a_missing_map_does_not_read_as_zeros);
    tcase_add_test(tests, a_block_has_one_owner_and_a_possible_place);
    Suite *suite = suite_create("items");
    suite_add_tcase(suite, tests);
    return suite;
}
