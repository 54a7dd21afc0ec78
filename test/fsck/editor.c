#include "test/fsck/editor.h"

#include <dirent.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "test/support/rng.h"
#include "util/crc.h"

static void must(int result)
{
    if (result != 0)
        panic("the editor failed: %s", strerror(-result));
}

void editor_open(struct editor *editor, struct dev *dev)
{
    struct error error;
    store_init(&editor->store, dev, MIB);
    guard_lock(&editor->store.guard);
    if (store_open(&editor->store, &(struct store_opening){0}, &error) != 0)
        panic("%s", error.text);
    must(txn_begin(&editor->store, &editor->txn));
}

static void finish_txn(struct editor *editor)
{
    if (editor->txn.edits.items.count > 0 || editor->txn.released_count > 0 ||
        memcmp(&editor->txn.state, &editor->store.state, sizeof(struct disk_state)) != 0) {
        must(dev_flush(editor->store.dev));
        must(txn_prepare(&editor->txn, NULL, 0));
        must(txn_write(&editor->txn, NULL, 0));
        txn_install(&editor->txn);
    }
    txn_end(&editor->txn);
}

void editor_commit(struct editor *editor)
{
    finish_txn(editor);
    must(txn_begin(&editor->store, &editor->txn));
}

void editor_checkpoint(struct editor *editor)
{
    finish_txn(editor);
    must(store_checkpoint(&editor->store, editor->store.dev->blocks));
    must(txn_begin(&editor->store, &editor->txn));
}

void editor_close(struct editor *editor, bool clean)
{
    finish_txn(editor);
    if (clean)
        must(store_mark_clean(&editor->store));
    guard_unlock(&editor->store.guard);
    store_destroy(&editor->store);
}

/* ---- Items ---- */

const struct item *editor_find(struct editor *editor, uint64_t id, enum item_type type, uint64_t offset)
{
    const struct key key = item_key(id, type, offset);
    const struct item *item = NULL;
    const int result = txn_seek(&editor->txn, key, key, &item);
    must(result == -ENOENT ? 0 : result);
    return result == 0 ? item : NULL;
}

void editor_set(struct editor *editor, struct key key, const void *value, uint64_t bytes)
{
    table_set(&editor->txn.edits, key, value, bytes);
}

void editor_delete(struct editor *editor, uint64_t id, enum item_type type, uint64_t offset)
{
    table_delete(&editor->txn.edits, item_key(id, type, offset));
}

struct disk_inode editor_inode(struct editor *editor, uint64_t ino)
{
    const struct item *item = editor_find(editor, ino, ITEM_INODE, 0);
    assert(item);
    return *(const struct disk_inode *)(const void *)item->value;
}

struct disk_content editor_content(struct editor *editor, uint64_t ino)
{
    const struct item *item = editor_find(editor, ino, ITEM_CONTENT, 0);
    return item ? *(const struct disk_content *)(const void *)item->value : (struct disk_content){0};
}

static void load_window(struct editor *editor, uint64_t ino, uint64_t index, struct place *places)
{
    const struct item *item = editor_find(editor, ino, ITEM_MAP, index / WINDOW_BLOCKS);
    map_decode(item ? item->value : NULL, item ? item->value_bytes : 0, places);
}

struct place editor_place(struct editor *editor, uint64_t ino, uint64_t index)
{
    struct place places[WINDOW_BLOCKS];
    load_window(editor, ino, index, places);
    return places[index % WINDOW_BLOCKS];
}

void editor_set_place(struct editor *editor, uint64_t ino, uint64_t index, struct place place)
{
    struct place places[WINDOW_BLOCKS];
    uint8_t value[MAP_MAX_BYTES];
    load_window(editor, ino, index, places);
    places[index % WINDOW_BLOCKS] = place;
    editor_set(editor, item_key(ino, ITEM_MAP, index / WINDOW_BLOCKS), value, map_encode(places, value));
}

/* ---- Names. No two here have the same hash ---- */

static uint64_t hash_of(const struct editor *editor, const char *name)
{
    return name_hash(editor->store.tree.volume_id, name, strlen(name));
}

static void set_named(struct editor *editor, struct key key, const void *header, size_t bytes,
                      const char *name)
{
    uint8_t value[ITEM_MAX_VALUE_BYTES];
    const uint8_t *end = mempcpy(mempcpy(value, header, bytes), name, strlen(name));
    editor_set(editor, key, value, (uint64_t)(end - value));
}

uint64_t editor_add_name(struct editor *editor, uint64_t directory, const char *name, uint64_t ino,
                         uint32_t mode)
{
    const uint64_t cursor = editor_inode(editor, directory).directory.next_cursor;
    EDIT_INODE(editor, directory, directory.next_cursor++);
    set_named(editor, item_key(directory, ITEM_ENTRY, cursor), &(struct disk_entry){ino, IFTODT(mode)},
              offsetof(struct disk_entry, name), name);
    editor_set(editor, item_key(directory, ITEM_NAME, hash_of(editor, name)), &cursor, sizeof(cursor));
    return cursor;
}

uint64_t editor_remove_name(struct editor *editor, uint64_t directory, const char *name)
{
    const struct item *item = editor_find(editor, directory, ITEM_NAME, hash_of(editor, name));
    assert(item);
    const uint64_t cursor = *(const uint64_t *)(const void *)item->value;
    editor_delete(editor, directory, ITEM_NAME, hash_of(editor, name));
    editor_delete(editor, directory, ITEM_ENTRY, cursor);
    return cursor;
}

/* ---- Operations ---- */

uint64_t editor_create(struct editor *editor, uint64_t directory, const char *name, uint32_t mode)
{
    const uint64_t ino = editor->txn.state.next_ino++;
    struct disk_inode inode = {.mode = mode, .nlink = 1, .uid = 1000, .mtime_seconds = (int64_t)ino};
    if (S_ISDIR(mode)) {
        inode.nlink = 2;
        inode.directory.parent = directory;
        inode.directory.next_cursor = FIRST_CURSOR;
        EDIT_INODE(editor, directory, nlink++);
    }
    editor_set(editor, item_key(ino, ITEM_INODE, 0), &inode, sizeof(inode));
    editor_add_name(editor, directory, name, ino, mode);
    editor->txn.state.inodes++;
    return ino;
}

static void set_pieces(struct editor *editor, struct key first, uint64_t bytes)
{
    char piece[ITEM_MAX_VALUE_BYTES];
    for (uint64_t at = 0; at < bytes; at += sizeof(piece), first = key_next(first)) {
        memset(piece, 'a' + (int)((first.high + first.low) % 26), sizeof(piece));
        editor_set(editor, first, piece, min_u64(sizeof(piece), bytes - at));
    }
}

uint64_t editor_symlink(struct editor *editor, uint64_t directory, const char *name, uint32_t bytes)
{
    const uint64_t ino = editor_create(editor, directory, name, S_IFLNK | 0777);
    EDIT_INODE(editor, ino, symlink_bytes = bytes);
    set_pieces(editor, item_key(ino, ITEM_SYMLINK, 0), bytes);
    return ino;
}

void editor_set_xattr(struct editor *editor, uint64_t ino, uint64_t slot, const char *name, uint32_t bytes)
{
    EDIT_INODE(editor, ino, flags |= INODE_HAS_XATTRS);
    set_named(editor, item_key(ino, ITEM_XATTR, slot), &bytes, sizeof(bytes), name);
    set_pieces(editor, item_key(ino, ITEM_XATTR_VALUE, slot << 8), bytes);
}

void editor_write(struct editor *editor, uint64_t ino, uint64_t offset, uint64_t bytes)
{
    struct disk_content content = editor_content(editor, ino);
    content.seq = ++editor->txn.state.seq;
    content.size = max_u64(content.size, offset + bytes);
    struct rng rng = rng_from(content.seq);
    uint8_t *data = must_alloc_blocks(1);
    for (uint64_t at = 0; at < bytes; at += BLOCK_BYTES) {
        const uint64_t index = (offset + at) / BLOCK_BYTES;
        const struct place old = editor_place(editor, ino, index);
        txn_release(&editor->txn, old.block, old.kind == RUN_STORED);
        content.blocks += old.kind == RUN_HOLE;

        const uint64_t used = min_u64(BLOCK_BYTES, bytes - at);
        rng_fill(&rng, memset(data, 0, BLOCK_BYTES), used);
        data[used - 1] |= 1;
        struct extent extent;
        must(txn_allocate(&editor->txn, 1, &extent));
        must(dev_write(editor->store.dev, extent.block, 1, data));
        editor_set_place(editor, ino, index,
                         (struct place){extent.block, crc32c(data, BLOCK_BYTES), RUN_STORED});
    }
    free(data);
    editor_set(editor, item_key(ino, ITEM_CONTENT, 0), &content, sizeof(content));
}

void editor_remove(struct editor *editor, uint64_t directory, const char *name, uint64_t ino)
{
    editor_remove_name(editor, directory, name);
    const struct item *item = NULL;
    while (txn_seek(&editor->txn, (struct key){ino, 0}, (struct key){ino, UINT64_MAX}, &item) == 0) {
        struct place places[WINDOW_BLOCKS];
        map_decode(item->value, key_type(item->key) == ITEM_MAP ? item->value_bytes : 0, places);
        for (uint64_t i = 0; i < WINDOW_BLOCKS; i++)
            txn_release(&editor->txn, places[i].block, places[i].kind == RUN_STORED);
        table_delete(&editor->txn.edits, item->key);
    }
    editor->txn.state.inodes--;
}
