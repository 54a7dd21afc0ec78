#include "fs/core/directory.h"

#include <string.h>

#define NAME_OFFSET offsetof(struct disk_entry, name)
#define BUCKET_CURSORS (ITEM_MAX_VALUE_BYTES / sizeof(uint64_t))

enum {
    TYPE_SHIFT = 12,
};

struct bucket {
    struct key key;
    uint32_t count;
    uint64_t cursors[BUCKET_CURSORS];
};

int directory_open(struct op *op, uint64_t ino, struct inode *directory)
{
    const int result = inode_read_planned(op, ino, directory);
    if (result != 0)
        return result;
    if (!S_ISDIR(directory->disk.mode))
        return -ENOTDIR;
    return directory->disk.nlink == 0 ? -ENOENT : 0;
}

static int read_bucket(struct op *op, uint64_t directory, const char *name, struct bucket *bucket)
{
    bucket->key = item_key(directory, ITEM_NAME, name_hash(op->fs->store.tree.volume_id, name, strlen(name)));
    bucket->count = 0;
    const struct item *item = NULL;
    const int result = op_get(op, bucket->key, &item);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    bucket->count = item->value_bytes / sizeof(uint64_t);
    memcpy(bucket->cursors, item->value, item->value_bytes);
    return 0;
}

static void put_bucket(struct op *op, const struct bucket *bucket)
{
    if (bucket->count > 0)
        op_put(op, bucket->key, bucket->cursors, bucket->count * sizeof(uint64_t));
    else
        op_delete(op, bucket->key);
}

static int check_name(const char *name)
{
    if (strlen(name) > FS_NAME_MAX)
        return -ENAMETOOLONG;
    return name[0] == '\0' || strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0 ? -EINVAL
                                                                                                     : 0;
}

int directory_find(struct op *op, uint64_t directory, const char *name, struct dir_entry *entry)
{
    *entry = (struct dir_entry){.name = name};
    struct bucket bucket;
    int result = check_name(name);
    if (result == 0)
        result = read_bucket(op, directory, name, &bucket);
    if (result != 0)
        return result;
    const size_t bytes = strlen(name);
    for (uint32_t i = 0; i < bucket.count; i++) {
        const struct item *item = NULL;
        result = op_get(op, item_key(directory, ITEM_ENTRY, bucket.cursors[i] & KEY_MAX_OFFSET), &item);
        if (result != 0)
            return result == -ENOENT ? -EUCLEAN : result;
        const struct disk_entry *disk = (const void *)item->value;
        if (item->value_bytes == NAME_OFFSET + bytes && memcmp(disk->name, name, bytes) == 0) {
            *entry =
                (struct dir_entry){name, bucket.cursors[i], disk->ino, (uint32_t)disk->type << TYPE_SHIFT};
            return 0;
        }
    }
    return -ENOENT;
}

void directory_repoint(struct op *op, uint64_t directory, const struct dir_entry *entry)
{
    const struct disk_entry header = {.ino = entry->ino, .type = (uint8_t)(entry->type >> TYPE_SHIFT)};
    const size_t bytes = strlen(entry->name);
    uint8_t value[NAME_OFFSET + FS_NAME_MAX];
    memcpy(mempcpy(value, &header, NAME_OFFSET), entry->name, bytes);
    op_put(op, item_key(directory, ITEM_ENTRY, entry->cursor), value, NAME_OFFSET + bytes);
}

int directory_add(struct op *op, uint64_t directory, const struct dir_entry *entry)
{
    struct bucket bucket;
    const int result = read_bucket(op, directory, entry->name, &bucket);
    if (result != 0)
        return result;
    if (bucket.count == BUCKET_CURSORS || entry->cursor >= KEY_MAX_OFFSET)
        return -ENOSPC;
    bucket.cursors[bucket.count++] = entry->cursor;
    put_bucket(op, &bucket);
    directory_repoint(op, directory, entry);
    return 0;
}

int directory_remove(struct op *op, uint64_t directory, const struct dir_entry *entry)
{
    struct bucket bucket;
    const int result = read_bucket(op, directory, entry->name, &bucket);
    if (result != 0)
        return result;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < bucket.count; i++)
        if (bucket.cursors[i] != entry->cursor)
            bucket.cursors[kept++] = bucket.cursors[i];
    bucket.count = kept;
    put_bucket(op, &bucket);
    op_delete(op, item_key(directory, ITEM_ENTRY, entry->cursor));
    return 0;
}

static int entry_after(struct fs *fs, uint64_t directory, uint64_t cursor, const struct item **item)
{
    if (cursor >= KEY_MAX_OFFSET)
        return -ENOENT;
    return store_seek(&fs->store, item_key(directory, ITEM_ENTRY, cursor + 1),
                      item_key(directory, ITEM_ENTRY, KEY_MAX_OFFSET), item);
}

int directory_check_empty(struct fs *fs, uint64_t directory)
{
    const struct item *item = NULL;
    const int result = entry_after(fs, directory, 0, &item);
    return result == 0 ? -ENOTEMPTY : result == -ENOENT ? 0 : result;
}

/* ---- Listing ---- */

struct listing {
    struct fs *fs;
    uint64_t directory;
    uint64_t cursor;
    fs_dirent_sink *sink;
    void *context;
    bool with_attributes;
    uint32_t limit;
    uint32_t count;
    uint64_t inos[FS_MAX_LISTED];
};

/* False if the sink is full. */
static bool list_dots(struct listing *listing, const struct inode *directory)
{
    for (; listing->cursor < FIRST_CURSOR - 1; listing->cursor++) {
        const bool self = listing->cursor == 0;
        const struct fs_dirent dot = {
            .name = self ? "." : "..",
            .cursor = listing->cursor + 1,
            .stat = {.ino = self ? directory->ino : directory->disk.directory.parent, .mode = S_IFDIR},
        };
        if (!listing->sink(listing->context, &dot))
            return false;
        listing->limit = (uint32_t)min_u64(listing->limit, FS_MAX_LISTED - 2);
    }
    return true;
}

static int list_entries(struct listing *listing)
{
    while (listing->count < listing->limit) {
        const struct item *item = NULL;
        const int result = entry_after(listing->fs, listing->directory, listing->cursor, &item);
        if (result != 0)
            return result == -ENOENT || listing->count > 0 ? 0 : result;
        const struct disk_entry *disk = (const void *)item->value;
        char name[FS_NAME_MAX + 1];
        *(char *)mempcpy(name, disk->name, item->value_bytes - NAME_OFFSET) = '\0';
        struct fs_dirent entry = {
            .name = name,
            .cursor = key_offset(item->key),
            .stat = {.ino = disk->ino, .mode = (uint32_t)disk->type << TYPE_SHIFT},
        };
        struct fs_stat stat;
        entry.referenced = listing->with_attributes && inode_read_stat(listing->fs, disk->ino, &stat) == 0;
        if (entry.referenced) {
            entry.stat = stat;
        } else if (listing->with_attributes) {
            /* A name with an unreadable inode is listed alone, so a repeat counts the same references. */
            if (listing->count == 0)
                listing->sink(listing->context, &entry);
            break;
        }
        if (!listing->sink(listing->context, &entry))
            break;
        listing->inos[listing->count++] = entry.stat.ino;
        listing->cursor = entry.cursor;
    }
    return 0;
}

static int plan_references(struct op *op)
{
    const struct listing *listing = op->request->data;
    for (uint32_t i = 0; i < listing->count; i++)
        op_reference(op, listing->inos[i], 1, 0);
    op->header.done = listing->count;
    return 0;
}

static int list(struct listing *listing, const struct fs_call *call)
{
    struct fs *fs = listing->fs;
    const struct plog_entry *receipt = call ? plog_receipt(fs->plog, call->worker, call->unique) : NULL;
    if (receipt)
        listing->limit = receipt->done;
    else if (call)
        plog_release(fs->plog, call->worker);

    struct inode directory;
    int result = inode_read(fs, listing->directory, &directory);
    if (result == 0 && !S_ISDIR(directory.disk.mode))
        result = -ENOTDIR;
    if (result == 0 && list_dots(listing, &directory))
        result = list_entries(listing);
    if (result != 0 || !call || receipt)
        return result;
    const struct fs_request request = {
        .call = *call, .kind = OP_READDIR, .ino = directory.ino, .data = listing};
    return op_run(op_begin(fs, &request, NULL), plan_references);
}

int fs_readdir(struct fs *fs, const struct fs_call *call, uint64_t ino, uint64_t cursor, fs_dirent_sink *sink,
               void *context)
{
    struct listing listing = {fs, ino, cursor, sink, context, call != NULL, FS_MAX_LISTED, 0, {0}};
    fs_lock(fs);
    const int result = list(&listing, call);
    fs_unlock(fs);
    return result;
}
