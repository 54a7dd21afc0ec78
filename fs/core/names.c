#include "fs/core/names.h"

#include <string.h>

#include "fs/core/acl.h"
#include "fs/core/directory.h"

/* An entry that leads nowhere is damage, and not the caller's mistake. */
static int read_named(struct op *op, const struct dir_entry *entry, struct inode *inode)
{
    const int result = inode_read_planned(op, entry->ino, inode);
    return result == -ESTALE || (result == 0 && inode->disk.nlink == 0) ? -EUCLEAN : result;
}

static int answer_with(struct op *op, const struct inode *inode)
{
    op->header.ino = inode->ino;
    op_reference(op, inode->ino, 1, 0);
    return inode_stat(op->fs, inode, &op->answer->stat);
}

static void put_changed(struct op *op, struct inode *inode, uint32_t times)
{
    inode_set_times(inode, times, op->now);
    inode_put(op, inode);
}

static int find_existing(struct op *op, uint64_t parent_ino, const char *name, struct inode *parent,
                         struct dir_entry *entry)
{
    const int result = directory_open(op, parent_ino, parent);
    return result != 0 ? result : directory_find(op, parent_ino, name, entry);
}

/* Leaves `entry->ino` zero if the name is free. */
static int find_optional(struct op *op, uint64_t parent_ino, const char *name, struct inode *parent,
                         struct dir_entry *entry)
{
    int result = directory_open(op, parent_ino, parent);
    if (result != 0)
        return result;
    result = directory_find(op, parent_ino, name, entry);
    return result == -ENOENT ? 0 : result;
}

static int find_free(struct op *op, uint64_t parent_ino, const char *name, struct inode *parent)
{
    struct dir_entry entry;
    const int result = find_optional(op, parent_ino, name, parent, &entry);
    return result == 0 && entry.ino != 0 ? -EEXIST : result;
}

static int add_name(struct op *op, struct inode *parent, const char *name, const struct inode *inode)
{
    const struct dir_entry entry = {name, parent->disk.directory.next_cursor++, inode->ino,
                                    inode->disk.mode & S_IFMT};
    return directory_add(op, parent->ino, &entry);
}

int plan_lookup(struct op *op)
{
    struct inode parent;
    struct dir_entry entry;
    struct inode inode;
    int result = find_existing(op, op->request->ino, op->request->name, &parent, &entry);
    if (result == 0)
        result = read_named(op, &entry, &inode);
    return result != 0 ? result : answer_with(op, &inode);
}

/* ---- Adding ---- */

static int fill_by_type(struct op *op, struct inode *parent, struct inode *inode)
{
    const struct fs_request *request = op->request;
    switch (request->mode & S_IFMT) {
    case S_IFLNK:
        if (request->length == 0 || request->length > FS_SYMLINK_MAX)
            return request->length == 0 ? -ENOENT : -ENAMETOOLONG;
        inode->disk.mode = S_IFLNK | ACCESSPERMS;
        inode->disk.symlink_bytes = (uint32_t)request->length;
        op_put_long(op, item_key(inode->ino, ITEM_SYMLINK, 0), request->data, request->length);
        return 0;
    case S_IFDIR:
        if (parent->disk.nlink++ >= FS_LINK_MAX)
            return -EMLINK;
        inode->disk.mode |= parent->disk.mode & S_ISGID;
        inode->disk.nlink = 2;
        inode->disk.directory.parent = parent->ino;
        inode->disk.directory.next_cursor = FIRST_CURSOR;
        break;
    case S_IFCHR:
    case S_IFBLK:
        inode->disk.rdev = request->rdev;
        break;
    case S_IFREG:
    case S_IFIFO:
    case S_IFSOCK:
        break;
    default:
        return -EINVAL;
    }
    return acl_inherit(op, parent, inode);
}

int plan_create(struct op *op)
{
    const struct fs_request *request = op->request;
    struct inode parent;
    int result = find_free(op, request->ino, request->name, &parent);
    if (result != 0)
        return result;
    struct inode inode = {.ino = plog_next_ino(op->fs->plog)};
    inode.disk = (struct disk_inode){
        .mode = request->mode & (S_IFMT | PERMISSION_BITS),
        .nlink = 1,
        .uid = request->uid,
        .gid = parent.disk.mode & S_ISGID ? parent.disk.gid : request->gid,
    };
    result = fill_by_type(op, &parent, &inode);
    if (result == 0)
        result = add_name(op, &parent, request->name, &inode);
    if (result != 0)
        return result;
    op->growth = GROWTH_NEW;
    put_changed(op, &inode, INODE_ATIME | INODE_MTIME | INODE_CTIME);
    put_changed(op, &parent, INODE_MTIME | INODE_CTIME);
    return answer_with(op, &inode);
}

int plan_link(struct op *op)
{
    const struct fs_request *request = op->request;
    struct inode inode;
    struct inode parent;
    int result = inode_read(op->fs, request->ino, &inode);
    if (result == 0)
        result = find_free(op, request->new_parent, request->new_name, &parent);
    if (result != 0)
        return result;
    if (S_ISDIR(inode.disk.mode))
        return -EPERM;
    if (inode.disk.nlink == 0 || inode.disk.nlink >= FS_LINK_MAX)
        return inode.disk.nlink == 0 ? -ENOENT : -EMLINK;
    result = add_name(op, &parent, request->new_name, &inode);
    if (result != 0)
        return result;
    op->growth = GROWTH_NEW;
    inode.disk.nlink++;
    put_changed(op, &inode, INODE_CTIME);
    put_changed(op, &parent, INODE_MTIME | INODE_CTIME);
    return answer_with(op, &inode);
}

/* ---- Removing ---- */

/* The inode of `entry` loses that name, to an rmdir or a directory if `as_directory`. */
static int displace(struct op *op, struct inode *parent, const struct dir_entry *entry, bool as_directory)
{
    struct inode victim;
    int result = read_named(op, entry, &victim);
    if (result == 0 && S_ISDIR(victim.disk.mode) != as_directory)
        result = as_directory ? -ENOTDIR : -EISDIR;
    if (result == 0 && as_directory)
        result = directory_check_empty(op->fs, victim.ino);
    if (result != 0)
        return result;
    parent->disk.nlink -= as_directory;
    victim.disk.nlink = as_directory ? 0 : victim.disk.nlink - 1;
    put_changed(op, &victim, INODE_CTIME);
    op->header.other = victim.ino;
    if (victim.disk.nlink == 0) {
        op->header.flags |= ENTRY_ORPHANS;
        op_put(op, item_key(VOLUME_ID, ITEM_ORPHAN, victim.ino), NULL, 0);
        op_reference(op, victim.ino, 0, 0); /* its count now decides whether it lives */
    }
    return 0;
}

int plan_remove(struct op *op)
{
    const struct fs_request *request = op->request;
    struct inode parent;
    struct dir_entry entry;
    int result = find_existing(op, request->ino, request->name, &parent, &entry);
    if (result == 0)
        result = displace(op, &parent, &entry, request->kind == OP_RMDIR);
    if (result == 0)
        result = directory_remove(op, parent.ino, &entry);
    if (result == 0)
        put_changed(op, &parent, INODE_MTIME | INODE_CTIME);
    return result;
}

/* ---- Renaming ---- */

struct side {
    struct inode *parent; /* the two sides share it within one directory */
    struct dir_entry entry;
};

/* -EINVAL if `directory` is `ancestor` or lies below it. */
static int check_not_below(struct op *op, uint64_t directory, uint64_t ancestor)
{
    for (uint64_t depth = 0; directory != ancestor; depth++) {
        struct inode inode;
        if (directory == FS_ROOT_INO)
            return 0;
        if (depth > plog_next_ino(op->fs->plog))
            return -EUCLEAN;
        const int result = directory_open(op, directory, &inode);
        if (result != 0)
            return result;
        directory = inode.disk.directory.parent;
    }
    return -EINVAL;
}

/* The inode at one side goes to the directory of the other. */
static int move_inode(struct op *op, const struct side *from, const struct side *to)
{
    struct inode inode;
    int result = read_named(op, &from->entry, &inode);
    if (result == 0 && S_ISDIR(inode.disk.mode) && from->parent != to->parent) {
        result =
            to->parent->disk.nlink >= FS_LINK_MAX ? -EMLINK : check_not_below(op, to->parent->ino, inode.ino);
        inode.disk.directory.parent = to->parent->ino;
        from->parent->disk.nlink--;
        to->parent->disk.nlink++;
    }
    if (result == 0)
        put_changed(op, &inode, INODE_CTIME);
    return result;
}

static void point_at(struct op *op, const struct side *side, const struct dir_entry *source)
{
    const struct dir_entry entry = {side->entry.name, side->entry.cursor, source->ino, source->type};
    directory_repoint(op, side->parent->ino, &entry);
}

static int exchange(struct op *op, const struct side *from, const struct side *to)
{
    point_at(op, from, &to->entry);
    point_at(op, to, &from->entry);
    op->header.other = to->entry.ino;
    return move_inode(op, to, from);
}

static int replace(struct op *op, const struct side *from, const struct side *to)
{
    point_at(op, to, &from->entry);
    const int result = displace(op, to->parent, &to->entry, S_ISDIR(from->entry.type));
    return result != 0 ? result : directory_remove(op, from->parent->ino, &from->entry);
}

/* Within a directory the cursor stays, so that a scan which renames what it finds comes to an end. */
static int move_to_free_name(struct op *op, const struct side *from, const struct side *to)
{
    struct dir_entry entry = from->entry;
    entry.name = to->entry.name;
    op->growth = GROWTH_SLIGHT;
    if (from->parent != to->parent)
        entry.cursor = to->parent->disk.directory.next_cursor++;
    const int result = directory_remove(op, from->parent->ino, &from->entry);
    return result != 0 ? result : directory_add(op, to->parent->ino, &entry);
}

static int rename_entries(struct op *op, const struct side *from, const struct side *to)
{
    const uint32_t flags = op->request->flags;
    const bool taken = to->entry.ino != 0;
    if (flags & (taken ? FS_NOREPLACE : FS_EXCHANGE))
        return taken ? -EEXIST : -ENOENT;
    if (from->entry.ino == to->entry.ino)
        return 0;
    int result = move_inode(op, from, to);
    if (result == 0)
        result = !taken                ? move_to_free_name(op, from, to)
                 : flags & FS_EXCHANGE ? exchange(op, from, to)
                                       : replace(op, from, to);
    op->header.ino = from->entry.ino;
    op->header.flags |= taken ? ENTRY_REPLACES : 0;
    put_changed(op, from->parent, INODE_MTIME | INODE_CTIME);
    put_changed(op, to->parent, INODE_MTIME | INODE_CTIME);
    return result;
}

int plan_rename(struct op *op)
{
    const struct fs_request *request = op->request;
    if (request->flags & FS_NOREPLACE && request->flags & FS_EXCHANGE)
        return -EINVAL;
    struct inode parents[2];
    struct side from = {.parent = &parents[0]};
    struct side to = {.parent = &parents[request->new_parent != request->ino]};
    int result = find_existing(op, request->ino, request->name, from.parent, &from.entry);
    if (result == 0)
        result = find_optional(op, request->new_parent, request->new_name, to.parent, &to.entry);
    return result != 0 ? result : rename_entries(op, &from, &to);
}
