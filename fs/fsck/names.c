/* Checking that the names make one tree of every inode but the orphans, and that links are counted. */
#include <dirent.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/fsck/checker.h"

static bool is_directory(const struct inode_note *note)
{
    return note->type == DT_DIR;
}

static void count_name(struct inode_note *note, struct inode_note *parent, uint64_t cursor)
{
    if (!(note->marks & MARK_NAMED)) {
        note->marks |= MARK_NAMED;
        note->parent = parent->ino;
        note->cursor = cursor;
    }
    (is_directory(note) ? parent : note)->links++;
}

static void remove_entry(struct checker *checker, const struct item *entry, const char *text)
{
    report_entry(checker, DESTROYING, entry, text);
    checker_remove_name(checker, entry);
    if (entry_of(entry)->type == DT_DIR)
        note_of(checker, entry->key.high)->nlink = NLINK_UNKNOWN;
}

/* Takes away the name that a directory has been found under. */
static void detach(struct checker *checker, struct inode_note *note, const char *text)
{
    union item_copy copy;
    if (view_get(&checker->view, item_key(note->parent, ITEM_ENTRY, note->cursor), &copy))
        remove_entry(checker, &copy.item, text);
    note_of(checker, note->parent)->links--;
    note->marks &= ~MARK_NAMED;
}

/* ---- Entries ---- */

static void check_entry(struct checker *checker, struct inode_note *parent, struct item *item)
{
    static const char second_name[] = "this is a second name of a directory; remove it";
    struct disk_entry *entry = (void *)item->value;
    struct inode_note *note = note_of(checker, entry->ino);
    if (!note) {
        remove_entry(checker, item, "the file is lost; remove its name");
        return;
    }
    if (entry->type != note->type) {
        report_entry(checker, MENDABLE, item, "its entry gives the wrong type; correct that");
        entry->type = note->type;
        table_set(&checker->view.edits, item->key, entry, item->value_bytes);
    }
    if (is_directory(note) && (note->marks & MARK_NAMED)) {
        if (note->ino == ROOT_INO || note->parent == parent->ino ||
            checker_load_inode(checker, note->ino).directory.parent != parent->ino) {
            remove_entry(checker, item, second_name);
            return;
        }
        detach(checker, note, second_name);
    }
    count_name(note, parent, key_offset(item->key));
}

static void check_entries(struct checker *checker)
{
    for (size_t i = 0; i < checker->inodes.count; i++) {
        struct inode_note *note = &checker->inodes.at[i];
        struct range range = range_of_type(note->ino, ITEM_ENTRY);
        for (union item_copy copy; is_directory(note) && view_next(&checker->view, &range, &copy);)
            check_entry(checker, note, &copy.item);
        report_progress(checker, PASS_NAMES, i + 1, checker->inodes.count);
    }
}

static struct inode_note *parent_of(const struct checker *checker, const struct inode_note *note)
{
    return note->marks & MARK_NAMED ? note_of(checker, note->parent) : NULL;
}

/* Each climb ends at a nameless directory, at one that an earlier climb settled, or on its own track. */
static void break_loops(struct checker *checker)
{
    for (size_t i = 0; i < checker->inodes.count; i++) {
        struct inode_note *start = &checker->inodes.at[i];
        if (!is_directory(start))
            continue;
        struct inode_note *note = start;
        for (; note && !(note->marks & (MARK_VISITED | MARK_SETTLED)); note = parent_of(checker, note))
            note->marks |= MARK_VISITED;
        struct inode_note *looped = note && !(note->marks & MARK_SETTLED) ? note : NULL;
        for (note = start; note && !(note->marks & MARK_SETTLED); note = parent_of(checker, note))
            note->marks |= MARK_SETTLED;
        if (looped)
            detach(checker, looped, "this directory is inside itself; remove this name");
    }
}

/* ---- Inodes without a name ---- */

static bool has_entries(struct checker *checker, const struct inode_note *note)
{
    struct range range = range_of_type(note->ino, ITEM_ENTRY);
    union item_copy copy;
    return view_next(&checker->view, &range, &copy);
}

/* A mount frees whatever is listed, so anything that can still be reached must come off the list. */
static void check_orphan_list(struct checker *checker)
{
    struct range range = range_of_type(VOLUME_ID, ITEM_ORPHAN);
    for (union item_copy copy; view_next(&checker->view, &range, &copy);) {
        const uint64_t ino = key_offset(copy.item.key);
        struct inode_note *note = note_of(checker, ino);
        if (note && !(note->marks & MARK_NAMED) && !has_entries(checker, note)) {
            note->marks |= MARK_ORPHAN;
            continue;
        }
        report_inode(checker, MENDABLE, ino, "it is listed for deletion, but %s; take it off the list",
                     note ? "is in use" : "does not exist");
        table_delete(&checker->view.edits, copy.item.key);
        if (note && note->nlink == 0) { /* as an orphan, its size went unchecked */
            note->nlink = NLINK_UNKNOWN;
            if (note->type == DT_REG)
                content_check(checker, ino, false);
        }
    }
}

struct name {
    char text[64];
};

/* STEM for try 0, then STEM.1, STEM.2 and so on. */
static struct name candidate(const char *stem, uint64_t try)
{
    struct name name;
    (void)snprintf(name.text, sizeof(name.text), try == 0 ? "%.32s" : "%.32s.%" PRIu64, stem, try);
    return name;
}

static void attach(struct checker *checker, struct inode_note *note, uint64_t directory, const char *name)
{
    struct inode_note *parent = note_of(checker, directory);
    count_name(note, parent, checker_add_name(checker, directory, name, note));
    note->nlink = parent->nlink = NLINK_UNKNOWN;
}

static uint64_t find_or_make_lost_and_found(struct checker *checker)
{
    for (uint64_t try = 0;; try++) {
        const struct name name = candidate("lost+found", try);
        uint64_t ino = checker_find_name(checker, ROOT_INO, name.text);
        if (ino == 0) {
            const struct disk_inode inode = checker_invent_inode(checker, S_IFDIR);
            ino = checker_create_inode(checker, &inode);
            attach(checker, note_of(checker, ino), ROOT_INO, name.text);
        }
        if (is_directory(note_of(checker, ino)))
            return ino;
    }
}

static void move_to_lost_and_found(struct checker *checker, uint64_t ino)
{
    const uint64_t directory = find_or_make_lost_and_found(checker);
    struct name stem;
    (void)snprintf(stem.text, sizeof(stem.text), "#%" PRIu64, ino);
    uint64_t try = 0;
    while (checker_find_name(checker, directory, candidate(stem.text, try).text) != 0)
        try++;
    attach(checker, note_of(checker, ino), directory, candidate(stem.text, try).text);
    report_inode(checker, DESTROYING, ino, "its name is lost; give it this one");
}

static void check_nameless(struct checker *checker)
{
    for (size_t i = 0; i < checker->inodes.count; i++) {
        struct inode_note *note = &checker->inodes.at[i];
        if (note->marks & (MARK_NAMED | MARK_ORPHAN))
            continue;
        if (note->nlink != 0 || has_entries(checker, note)) {
            move_to_lost_and_found(checker, note->ino);
            continue;
        }
        report_inode(checker, MENDABLE, note->ino, "it was deleted, but is not listed for freeing; list it");
        table_set(&checker->view.edits, item_key(VOLUME_ID, ITEM_ORPHAN, note->ino), NULL, 0);
        note->marks |= MARK_ORPHAN;
    }
}

/* ---- Link counts ---- */

static void check_links(struct checker *checker, const struct inode_note *note)
{
    const bool has_parent = is_directory(note) && !(note->marks & MARK_ORPHAN);
    const uint32_t nlink = note->links + (has_parent ? 2 : 0);
    if (nlink == note->nlink && !has_parent)
        return;
    struct disk_inode inode = checker_load_inode(checker, note->ino);
    const bool moved = has_parent && inode.directory.parent != note->parent;
    if (note->nlink != NLINK_UNKNOWN && nlink != note->nlink)
        report_inode(checker, MENDABLE, note->ino,
                     "its link count is %" PRIu32 ", not %" PRIu32 "; correct it", note->nlink, nlink);
    if (note->nlink != NLINK_UNKNOWN && moved)
        report_inode(checker, MENDABLE, note->ino,
                     "its \"..\" is not the directory that it is in; correct that");
    if (nlink == inode.nlink && !moved)
        return;
    inode.nlink = nlink;
    if (moved)
        inode.directory.parent = note->parent;
    checker_store_inode(checker, note->ino, &inode);
}

void names_check(struct checker *checker)
{
    struct inode_note *root = note_of(checker, ROOT_INO);
    root->parent = ROOT_INO;
    root->marks = MARK_NAMED | MARK_SETTLED;
    check_entries(checker);
    break_loops(checker);
    check_orphan_list(checker);
    if (checker->view.failure == 0)
        check_nameless(checker);
    for (size_t i = 0; i < checker->inodes.count; i++) {
        check_links(checker, &checker->inodes.at[i]);
        checker->result->orphans += (checker->inodes.at[i].marks & MARK_ORPHAN) != 0;
    }
}
