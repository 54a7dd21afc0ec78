#include "fs/core/inode.h"

#include <linux/xattr.h>
#include <string.h>

#include "fs/core/acl.h"
#include "fs/core/file.h"
#include "fs/core/xattr.h"

static int decode(const struct fs *fs, uint64_t ino, int result, const struct item *item, struct inode *inode)
{
    if (result != 0)
        return result == -ENOENT ? -ESTALE : result;
    inode->ino = ino;
    memcpy(&inode->disk, item->value, sizeof(inode->disk));
    return inode->disk.nlink == 0 && omap_get(&fs->dead, ino_key(ino)) ? -ESTALE : 0;
}

int inode_read(struct fs *fs, uint64_t ino, struct inode *inode)
{
    const struct item *item = NULL;
    const int result = store_get(&fs->store, item_key(ino, ITEM_INODE, 0), &item);
    return decode(fs, ino, result, item, inode);
}

int inode_read_planned(struct op *op, uint64_t ino, struct inode *inode)
{
    const struct item *item = NULL;
    const int result = op_get(op, item_key(ino, ITEM_INODE, 0), &item);
    return decode(op->fs, ino, result, item, inode);
}

int inode_read_regular(struct fs *fs, uint64_t ino, struct inode *inode)
{
    const int result = inode_read(fs, ino, inode);
    if (result != 0 || S_ISREG(inode->disk.mode))
        return result;
    return S_ISDIR(inode->disk.mode) ? -EISDIR : -EINVAL;
}

void inode_put(struct op *op, const struct inode *inode)
{
    op_put(op, item_key(inode->ino, ITEM_INODE, 0), &inode->disk, sizeof(inode->disk));
}

int inode_stat(struct fs *fs, const struct inode *inode, struct fs_stat *stat)
{
    const struct disk_inode *disk = &inode->disk;
    struct content_size content = {0};
    int result = 0;
    if (S_ISREG(disk->mode))
        result = content_read(fs, inode->ino, &content);
    else if (S_ISLNK(disk->mode))
        content.size = disk->symlink_bytes;
    else if (S_ISDIR(disk->mode))
        content.size = BLOCK_BYTES;
    *stat = (struct fs_stat){
        .ino = inode->ino,
        .size = content.size,
        .blocks = content.blocks,
        .mode = disk->mode,
        .nlink = disk->nlink,
        .uid = disk->uid,
        .gid = disk->gid,
        .rdev = S_ISCHR(disk->mode) || S_ISBLK(disk->mode) ? disk->rdev : 0,
        .atime = {disk->atime_seconds, disk->atime_ns},
        .mtime = {disk->mtime_seconds, disk->mtime_ns},
        .ctime = {disk->ctime_seconds, disk->ctime_ns},
    };
    return result;
}

struct stat_query {
    struct fs *fs;
    uint64_t ino;
    struct fs_stat *stat;
};

static int query_stat(void *context)
{
    const struct stat_query *query = context;
    struct inode inode;
    const int result = inode_read(query->fs, query->ino, &inode);
    return result != 0 ? result : inode_stat(query->fs, &inode, query->stat);
}

int inode_read_stat(struct fs *fs, uint64_t ino, struct fs_stat *stat)
{
    return store_run_unbroken(&fs->store, query_stat, &(struct stat_query){fs, ino, stat});
}

int fs_getattr(struct fs *fs, uint64_t ino, struct fs_stat *stat)
{
    fs_lock(fs);
    const int result = inode_read_stat(fs, ino, stat);
    fs_unlock(fs);
    return result;
}

int fs_readlink(struct fs *fs, uint64_t ino, char target[FS_SYMLINK_MAX + 1])
{
    struct inode inode;
    fs_lock(fs);
    int result = inode_read(fs, ino, &inode);
    if (result == 0 && !S_ISLNK(inode.disk.mode))
        result = -EINVAL;
    if (result == 0)
        result = long_value_read(fs, item_key(ino, ITEM_SYMLINK, 0), target, inode.disk.symlink_bytes);
    fs_unlock(fs);
    if (result == 0)
        target[inode.disk.symlink_bytes] = '\0';
    return result;
}

/* ---- Editing ---- */

void inode_set_times(struct inode *inode, uint32_t times, struct timespec time)
{
    struct disk_inode *disk = &inode->disk;
    if (times & INODE_ATIME) {
        disk->atime_seconds = time.tv_sec;
        disk->atime_ns = (uint32_t)time.tv_nsec;
    }
    if (times & INODE_MTIME) {
        disk->mtime_seconds = time.tv_sec;
        disk->mtime_ns = (uint32_t)time.tv_nsec;
    }
    if (times & INODE_CTIME) {
        disk->ctime_seconds = time.tv_sec;
        disk->ctime_ns = (uint32_t)time.tv_nsec;
    }
}

int inode_drop_privileges(struct op *op, struct inode *inode)
{
    const uint32_t mode = inode->disk.mode;
    if (S_ISDIR(mode))
        return 0;
    if (op->request->flags & FS_DROP_SETID)
        inode->disk.mode &= ~(uint32_t)(S_ISUID | (mode & S_IXGRP ? S_ISGID : 0));
    if (inode->disk.mode != mode)
        op->header.flags |= ENTRY_MODE_CHANGED;
    const int result = xattr_remove(op, inode, XATTR_NAME_CAPS);
    return result == -ENODATA ? 0 : result;
}

int inode_note_modified(struct op *op, struct inode *inode)
{
    const int result = inode_drop_privileges(op, inode);
    op->answer->mode_changed |= result == 0 && op->header.flags & ENTRY_MODE_CHANGED;
    /* A kernel that caches writes keeps the times of files, by its own clock, and sets them itself. */
    if (!op->fs->options.writeback)
        inode_set_times(inode, INODE_MTIME | INODE_CTIME, op->now);
    inode_put(op, inode);
    return result;
}

static int plan_time(const struct op *op, struct inode *inode, uint32_t flag, uint32_t times,
                     struct timespec time)
{
    if (!(op->request->flags & flag))
        return 0;
    if (time.tv_nsec != UTIME_NOW && (uint64_t)time.tv_nsec >= NS_PER_SECOND)
        return -EINVAL;
    inode_set_times(inode, times, time.tv_nsec == UTIME_NOW ? op->now : time);
    return 0;
}

/* All of a setattr but the size. */
int plan_attributes(struct op *op, struct inode *inode)
{
    const struct fs_request *request = op->request;
    int result = 0;
    if (request->flags & (FS_SET_UID | FS_SET_GID | FS_SET_SIZE | FS_DROP_SETID))
        result = inode_drop_privileges(op, inode);
    if (request->flags & FS_SET_UID)
        inode->disk.uid = request->uid;
    if (request->flags & FS_SET_GID)
        inode->disk.gid = request->gid;
    if (result == 0 && request->flags & FS_SET_MODE) {
        inode->disk.mode = (inode->disk.mode & S_IFMT) | (request->mode & PERMISSION_BITS);
        result = acl_follow_mode(op, inode);
    }
    inode_set_times(inode, INODE_CTIME | (request->flags & FS_SET_SIZE ? INODE_MTIME : 0), op->now);
    if (result == 0)
        result = plan_time(op, inode, FS_SET_ATIME, INODE_ATIME, request->atime);
    if (result == 0)
        result = plan_time(op, inode, FS_SET_MTIME, INODE_MTIME, request->mtime);
    if (result == 0)
        result = plan_time(op, inode, FS_SET_CTIME, INODE_CTIME, request->ctime);
    if (result != 0)
        return result;
    inode_put(op, inode);
    return inode_stat(op->fs, inode, &op->answer->stat);
}
