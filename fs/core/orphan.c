#include "fs/core/orphan.h"

#include <string.h>
#include <sys/stat.h>

#include "fs/core/file.h"
#include "util/fault.h"

#define SMALLEST_REAP_BYTES (2 * sizeof(struct item))
#define RELEASE_BYTES (2 * sizeof(struct item) + sizeof(uint64_t))

void orphan_add(struct fs *fs, uint64_t ino)
{
    omap_put(&fs->orphans, ino_key(ino), fs);
}

int orphan_load(struct fs *fs)
{
    const struct key last = item_key(VOLUME_ID, ITEM_ORPHAN, KEY_MAX_OFFSET);
    const struct item *item = NULL;
    for (struct key from = item_key(VOLUME_ID, ITEM_ORPHAN, 0);; from = key_next(item->key)) {
        const int result = store_seek(&fs->store, from, last, &item);
        if (result != 0)
            return result == -ENOENT ? 0 : result;
        orphan_add(fs, key_offset(item->key));
    }
}

void orphan_release(struct fs *fs, uint64_t ino)
{
    if (!omap_remove(&fs->orphans, ino_key(ino)))
        return;
    omap_put(&fs->dead, ino_key(ino), fs);
    file_abandon(fs, ino);
}

void orphan_release_unused(struct fs *fs, bool all)
{
    struct omap_cursor cursor;
    for (struct key from = ino_key(0); omap_seek(&fs->orphans, from, &cursor); from = key_next(cursor.key))
        if (all || refs_get(fs->refs, cursor.key.low) == 0)
            orphan_release(fs, cursor.key.low);
}

/* ---- Freeing ---- */

void reaping_choose(const struct fs *fs, struct reaping *reaping, uint64_t limit_inodes, uint64_t limit_bytes)
{
    *reaping = (struct reaping){.limit_bytes = limit_bytes};
    const uint64_t count = min_u64(min_u64(fs->dead.count, limit_inodes), limit_bytes / SMALLEST_REAP_BYTES);
    if (count == 0)
        return;
    reaping->inos = must_alloc(count * sizeof(*reaping->inos));
    struct omap_cursor cursor;
    for (omap_first(&fs->dead, &cursor); reaping->count < count; omap_next(&cursor))
        reaping->inos[reaping->count++] = cursor.key.low;
}

static uint64_t record_bytes(const struct txn *txn)
{
    return txn->edits.bytes + txn->released_count * RELEASE_BYTES;
}

static void free_map(struct txn *txn, const struct item *map, struct disk_content *content)
{
    struct place places[WINDOW_BLOCKS];
    map_decode(map->value, map->value_bytes, places);
    for (uint32_t i = 0; i < WINDOW_BLOCKS; i++)
        content_release_place(txn, content, &places[i]);
    table_delete(&txn->edits, map->key);
}

/* -EAGAIN if it stopped at `limit_bytes`. What it leaves, then or after an error, is a consistent file. */
static int free_maps(struct txn *txn, uint64_t ino, uint64_t limit_bytes)
{
    const struct key content_key = item_key(ino, ITEM_CONTENT, 0);
    const struct item *item = NULL;
    int result = txn_seek(txn, content_key, content_key, &item);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    struct disk_content content;
    memcpy(&content, item->value, sizeof(content));
    for (struct key from = item_key(ino, ITEM_MAP, 0); result == 0;) {
        result = record_bytes(txn) >= limit_bytes
                     ? -EAGAIN
                     : txn_seek(txn, from, item_key(ino, ITEM_MAP, KEY_MAX_OFFSET), &item);
        if (result == 0) {
            from = key_next(item->key);
            free_map(txn, item, &content);
        }
    }
    table_set(&txn->edits, content_key, &content, sizeof(content));
    return result == -ENOENT ? 0 : result;
}

/* An attribute goes with its value, so that this too can stop at the limit. */
static int free_xattrs(struct txn *txn, uint64_t ino, uint64_t limit_bytes)
{
    for (struct key from = item_key(ino, ITEM_XATTR, 0); record_bytes(txn) < limit_bytes;) {
        const struct item *item = NULL;
        const int result = txn_seek(txn, from, item_key(ino, ITEM_XATTR, KEY_MAX_OFFSET), &item);
        if (result != 0)
            return result == -ENOENT ? 0 : result;
        const struct key key = item->key;
        const uint32_t value_bytes = ((const struct disk_xattr *)(const void *)item->value)->value_bytes;
        for (uint64_t part = 0; part < divide_up(value_bytes, ITEM_MAX_VALUE_BYTES); part++)
            table_delete(&txn->edits, xattr_value_key(ino, key_offset(key), part));
        table_delete(&txn->edits, key);
        from = key_next(key);
    }
    return -EAGAIN;
}

static int free_inode(struct txn *txn, uint64_t ino, uint64_t limit_bytes)
{
    const struct key inode_key = item_key(ino, ITEM_INODE, 0);
    const struct item *item = NULL;
    int result = txn_seek(txn, inode_key, inode_key, &item);
    if (result != 0)
        return result;
    struct disk_inode inode;
    memcpy(&inode, item->value, sizeof(inode));
    if (inode.nlink != 0)
        return -EUCLEAN;
    if (S_ISREG(inode.mode))
        result = free_maps(txn, ino, limit_bytes);
    if (result == 0 && inode.flags & INODE_HAS_XATTRS)
        result = free_xattrs(txn, ino, limit_bytes);
    if (result != 0)
        return result;
    if (S_ISREG(inode.mode))
        table_delete(&txn->edits, item_key(ino, ITEM_CONTENT, 0));
    for (uint64_t part = 0;
         S_ISLNK(inode.mode) && part < divide_up(inode.symlink_bytes, ITEM_MAX_VALUE_BYTES); part++)
        table_delete(&txn->edits, item_key(ino, ITEM_SYMLINK, part));
    table_delete(&txn->edits, inode_key);
    table_delete(&txn->edits, item_key(VOLUME_ID, ITEM_ORPHAN, ino));
    txn->state.inodes--;
    return 0;
}

void reaping_run(struct reaping *reaping, struct txn *txn)
{
    const uint64_t limit_bytes = record_bytes(txn) + reaping->limit_bytes;
    for (; reaping->finished < reaping->count && record_bytes(txn) < limit_bytes; reaping->finished++) {
        /* One that is damaged stays on the disk's list, for the next mount or for fsck. */
        if (free_inode(txn, reaping->inos[reaping->finished], limit_bytes) == -EAGAIN)
            break;
        FAULT_POINT("commit.inode_freed");
        guard_yield(&txn->store->guard);
    }
}

void reaping_install(struct fs *fs, const struct reaping *reaping)
{
    for (size_t i = 0; i < reaping->finished; i++)
        omap_remove(&fs->dead, ino_key(reaping->inos[i]));
}
