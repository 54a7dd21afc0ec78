/*
 * Writes a volume item by item, through the store but past the core, so it can make what no operation would.
 * It needs no Check, since the fuzzers use it too: any failure ends the process.
 */
#pragma once

#include "fs/store/map.h"
#include "fs/store/store.h"

struct editor {
    struct store store;
    struct txn txn; /* always open; its `state` may be changed at will */
};

void editor_open(struct editor *editor, struct dev *dev);
void editor_commit(struct editor *editor);

/* These commit first. Closing leaves the device open. */
void editor_checkpoint(struct editor *editor);
void editor_close(struct editor *editor, bool clean);

/* ---- Single items: nothing else is kept in step ---- */

/* NULL if there is none. It lasts until the next call. */
const struct item *editor_find(struct editor *editor, uint64_t id, enum item_type type, uint64_t offset);
void editor_set(struct editor *editor, struct key key, const void *value, uint64_t bytes);
void editor_delete(struct editor *editor, uint64_t id, enum item_type type, uint64_t offset);

struct disk_inode editor_inode(struct editor *editor, uint64_t ino);
struct disk_content editor_content(struct editor *editor, uint64_t ino);
struct place editor_place(struct editor *editor, uint64_t ino, uint64_t index);
void editor_set_place(struct editor *editor, uint64_t ino, uint64_t index, struct place place);

/* As in EDIT_INODE(editor, ino, nlink += 1). */
#define EDIT_VALUE(editor, ino, type, kind, change)                          \
    do {                                                                     \
        struct disk_##kind edited = editor_##kind(editor, ino);              \
        edited.change;                                                       \
        editor_set(editor, item_key(ino, type, 0), &edited, sizeof(edited)); \
    } while (0)
#define EDIT_INODE(editor, ino, change) EDIT_VALUE(editor, ino, ITEM_INODE, inode, change)
#define EDIT_CONTENT(editor, ino, change) EDIT_VALUE(editor, ino, ITEM_CONTENT, content, change)

/* ---- An entry and its place in the index, but no link count. Both return the cursor ---- */

uint64_t editor_add_name(struct editor *editor, uint64_t directory, const char *name, uint64_t ino,
                         uint32_t mode);
uint64_t editor_remove_name(struct editor *editor, uint64_t directory, const char *name);

/* ---- Whole operations, which keep a volume sound ---- */

uint64_t editor_create(struct editor *editor, uint64_t directory, const char *name, uint32_t mode);
uint64_t editor_symlink(struct editor *editor, uint64_t directory, const char *name, uint32_t bytes);
void editor_set_xattr(struct editor *editor, uint64_t ino, uint64_t slot, const char *name, uint32_t bytes);

/* Writes bytes that no other write has, from a block boundary. A short last block must be the file's last. */
void editor_write(struct editor *editor, uint64_t ino, uint64_t offset, uint64_t bytes);

/* Deletes a file that has one name. */
void editor_remove(struct editor *editor, uint64_t directory, const char *name, uint64_t ino);
