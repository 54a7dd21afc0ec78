#include "fs/core/xattr.h"

#include <string.h>

#include "fs/core/acl.h"

#define NAME_OFFSET offsetof(struct disk_xattr, name)

/* The outcome of one pass over an inode's attributes. */
struct scan {
    const char *name; /* to look for, or NULL */
    char *list;       /* receives all names, or NULL */
    bool found;
    uint64_t slot; /* of that name, or else the lowest free one */
    uint32_t value_bytes;
    uint32_t count;
    uint32_t list_bytes;
};

static int visit(struct scan *scan, const struct item *item)
{
    const struct disk_xattr *xattr = (const void *)item->value;
    const size_t name_bytes = item->value_bytes - NAME_OFFSET;
    if (scan->name && strlen(scan->name) == name_bytes && memcmp(scan->name, xattr->name, name_bytes) == 0) {
        scan->found = true;
        scan->slot = key_offset(item->key);
        scan->value_bytes = xattr->value_bytes;
    } else if (!scan->found && scan->slot == key_offset(item->key)) {
        scan->slot++;
    }
    if (scan->list_bytes + name_bytes + 1 > FS_XATTR_MAX)
        return -E2BIG;
    if (scan->list)
        *(char *)mempcpy(scan->list + scan->list_bytes, xattr->name, name_bytes) = '\0';
    scan->list_bytes += (uint32_t)name_bytes + 1;
    scan->count++;
    return 0;
}

static int run_scan(struct fs *fs, const struct inode *inode, struct scan *scan)
{
    if (scan->name && (scan->name[0] == '\0' || strlen(scan->name) > FS_NAME_MAX))
        return -ERANGE;
    if (!(inode->disk.flags & INODE_HAS_XATTRS))
        return 0;
    const struct key last = item_key(inode->ino, ITEM_XATTR, KEY_MAX_OFFSET);
    const struct item *item = NULL;
    for (struct key from = item_key(inode->ino, ITEM_XATTR, 0);; from = key_next(item->key)) {
        int result = store_seek(&fs->store, from, last, &item);
        if (result == 0)
            result = visit(scan, item);
        if (result != 0)
            return result == -ENOENT ? 0 : result;
    }
}

int xattr_read(struct fs *fs, const struct inode *inode, const char *name, void *value, uint32_t room,
               uint32_t *bytes)
{
    struct scan scan = {.name = name};
    const int result = run_scan(fs, inode, &scan);
    if (result != 0 || !scan.found)
        return result != 0 ? result : -ENODATA;
    if (scan.value_bytes > room)
        return -ERANGE;
    *bytes = scan.value_bytes;
    return long_value_read(fs, xattr_value_key(inode->ino, scan.slot, 0), value, scan.value_bytes);
}

/* ---- Changing ---- */

void xattr_put(struct op *op, struct inode *inode, uint64_t slot, const char *name, const void *value,
               uint32_t bytes)
{
    uint8_t header[NAME_OFFSET + FS_NAME_MAX];
    const size_t name_bytes = strlen(name);
    memcpy(mempcpy(header, &bytes, sizeof(bytes)), name, name_bytes);
    op_put(op, item_key(inode->ino, ITEM_XATTR, slot), header, NAME_OFFSET + name_bytes);
    op_put_long(op, xattr_value_key(inode->ino, slot, 0), value, bytes);
    inode->disk.flags |= INODE_HAS_XATTRS;
}

static void delete_value_beyond(struct op *op, uint64_t ino, const struct scan *scan, uint32_t kept_bytes)
{
    for (uint64_t part = divide_up(kept_bytes, ITEM_MAX_VALUE_BYTES);
         part < divide_up(scan->value_bytes, ITEM_MAX_VALUE_BYTES); part++)
        op_delete(op, xattr_value_key(ino, scan->slot, part));
}

int xattr_set(struct op *op, struct inode *inode, const char *name, const void *value, uint32_t bytes,
              uint32_t flags)
{
    struct scan scan = {.name = name};
    const int result = run_scan(op->fs, inode, &scan);
    if (result != 0)
        return result;
    if (flags & (scan.found ? FS_NOREPLACE : FS_MUST_EXIST))
        return scan.found ? -EEXIST : -ENODATA;
    if (!scan.found && scan.list_bytes + strlen(name) + 1 > FS_XATTR_MAX)
        return -ENOSPC; /* listxattr could not return them all */
    if (!scan.found || bytes > scan.value_bytes)
        op->growth = GROWTH_NEW;
    xattr_put(op, inode, scan.slot, name, value, bytes);
    delete_value_beyond(op, inode->ino, &scan, bytes);
    return 0;
}

int xattr_remove(struct op *op, struct inode *inode, const char *name)
{
    struct scan scan = {.name = name};
    const int result = run_scan(op->fs, inode, &scan);
    if (result != 0 || !scan.found)
        return result != 0 ? result : -ENODATA;
    op_delete(op, item_key(inode->ino, ITEM_XATTR, scan.slot));
    delete_value_beyond(op, inode->ino, &scan, 0);
    if (scan.count == 1)
        inode->disk.flags &= ~(uint32_t)INODE_HAS_XATTRS;
    return 0;
}

static int finish_plan(struct op *op, struct inode *inode, int result)
{
    if (result == 0) {
        inode_set_times(inode, INODE_CTIME, op->now);
        inode_put(op, inode);
    }
    return result;
}

int plan_setxattr(struct op *op)
{
    const struct fs_request *request = op->request;
    struct inode inode;
    int result = request->length > FS_XATTR_MAX ? -E2BIG : inode_read(op->fs, request->ino, &inode);
    if (result != 0)
        return result;
    if (acl_is_named(request->name))
        result = acl_set(op, &inode);
    else
        result =
            xattr_set(op, &inode, request->name, request->data, (uint32_t)request->length, request->flags);
    return finish_plan(op, &inode, result);
}

int plan_removexattr(struct op *op)
{
    struct inode inode;
    int result = inode_read(op->fs, op->request->ino, &inode);
    if (result != 0)
        return result;
    result = xattr_remove(op, &inode, op->request->name);
    if (result == -ENODATA && acl_is_named(op->request->name))
        return 0; /* as on other filesystems, and setfacl relies on it */
    return finish_plan(op, &inode, result);
}

/* ---- Reading ---- */

struct query {
    struct fs *fs;
    uint64_t ino;
    const char *name; /* NULL for the list */
    void *buffer;
    uint32_t bytes;
};

static int answer_query(void *context)
{
    struct query *query = context;
    struct inode inode;
    int result = inode_read(query->fs, query->ino, &inode);
    if (result != 0)
        return result;
    if (query->name)
        return xattr_read(query->fs, &inode, query->name, query->buffer, FS_XATTR_MAX, &query->bytes);
    struct scan scan = {.list = query->buffer};
    result = run_scan(query->fs, &inode, &scan);
    query->bytes = scan.list_bytes;
    return result;
}

static int run_query(struct query *query, uint32_t *bytes)
{
    fs_lock(query->fs);
    const int result = store_run_unbroken(&query->fs->store, answer_query, query);
    fs_unlock(query->fs);
    *bytes = query->bytes;
    return result;
}

int fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *buffer, uint32_t *bytes)
{
    return run_query(&(struct query){fs, ino, name, buffer, 0}, bytes);
}

int fs_listxattr(struct fs *fs, uint64_t ino, char *buffer, uint32_t *bytes)
{
    return run_query(&(struct query){fs, ino, NULL, buffer, 0}, bytes);
}
