/* Requests about the attributes of an inode, and of the volume. */
#include "fs/fuse/handlers.h"

static void reply_attributes(fuse_req_t req, int result, const struct fs_stat *stat)
{
    if (result != 0) {
        reply_result(req, result);
        return;
    }
    const struct stat attributes = stat_of(stat);
    fuse_reply_attr(req, &attributes, CACHE_SECONDS);
}

static void on_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)file;
    struct fs_stat stat;
    reply_attributes(req, fs_getattr(fs_of(req), ino, &stat), &stat);
}

/*
 * A SETATTR that sets nothing is chown(-1, -1), which drops setuid and which the kernel lets anyone send; or
 * it comes ahead of a write, which drops setuid for itself.
 */
static bool drops_setid(fuse_req_t req, fuse_ino_t ino, uint32_t valid)
{
    if (valid & ~(uint32_t)(FATTR_FH | FATTR_CTIME))
        return valid & FATTR_KILL_SUIDGID;
    const uid_t caller = fuse_req_ctx(req)->uid;
    struct fs_stat stat;
    return caller == 0 || (fs_getattr(fs_of(req), ino, &stat) == 0 && stat.uid == caller);
}

static void on_setattr(fuse_req_t req, fuse_ino_t ino, struct stat *to, int which,
                       struct fuse_file_info *file)
{
    (void)which, (void)file;
    const uint32_t valid = ((const struct fuse_setattr_in *)raw_body(req))->valid;
    const struct timespec now = {.tv_nsec = UTIME_NOW};
    struct fs_request request = {
        .kind = OP_SETATTR,
        .flags = flag_if(valid & FATTR_MODE, FS_SET_MODE) | flag_if(valid & FATTR_UID, FS_SET_UID) |
                 flag_if(valid & FATTR_GID, FS_SET_GID) | flag_if(valid & FATTR_SIZE, FS_SET_SIZE) |
                 flag_if(valid & FATTR_ATIME, FS_SET_ATIME) | flag_if(valid & FATTR_MTIME, FS_SET_MTIME) |
                 flag_if(valid & FATTR_CTIME, FS_SET_CTIME) |
                 flag_if(drops_setid(req, ino, valid), FS_DROP_SETID),
        .ino = ino,
        .mode = to->st_mode,
        .uid = to->st_uid,
        .gid = to->st_gid,
        .length = (uint64_t)to->st_size,
        .atime = valid & FATTR_ATIME_NOW ? now : to->st_atim,
        .mtime = valid & FATTR_MTIME_NOW ? now : to->st_mtim,
        .ctime = to->st_ctim,
    };
    struct fs_answer answer;
    reply_attributes(req, session_execute(session_of(req), &request, &answer), &answer.stat);
}

static void on_statfs(fuse_req_t req, fuse_ino_t ino)
{
    (void)ino;
    struct fs_usage usage;
    fs_statfs(fs_of(req), &usage);
    const struct statvfs figures = {
        .f_bsize = BLOCK_BYTES,
        .f_frsize = BLOCK_BYTES,
        .f_blocks = usage.total_blocks,
        .f_bfree = usage.free_blocks,
        .f_bavail = usage.free_blocks,
        .f_files = usage.inodes + usage.free_inodes,
        .f_ffree = usage.free_inodes,
        .f_namemax = FS_NAME_MAX,
    };
    fuse_reply_statfs(req, &figures);
}

void handlers_add_attributes(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->statfs = on_statfs;
}
