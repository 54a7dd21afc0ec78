/*
 * There is no handler for OPEN, CREATE, FLUSH or locks. libfuse or a handler here answers ENOSYS, and the
 * kernel then does without those messages, keeps its caches across opens, and does locking itself.
 */
#include "fs/fuse/handlers.h"

#include <linux/falloc.h>
#include <linux/xattr.h>
#include <string.h>
#include <sys/xattr.h>

/* Every change passes through this one kernel, so what it has cached stays true. */
#define CACHE_SECONDS 1e9
#define SECTOR_BYTES 512

static struct session *session_of(fuse_req_t req)
{
    return fuse_req_userdata(req);
}

static struct fs *fs_of(fuse_req_t req)
{
    return session_of(req)->fs;
}

/* For the flags that libfuse does not pass on. */
static const void *raw_body(fuse_req_t req)
{
    return session_of(req)->slot.request + 1;
}

static uint32_t flag_if(bool condition, uint32_t flag)
{
    return condition ? flag : 0;
}

static void reply_result(fuse_req_t req, int result)
{
    fuse_reply_err(req, result == -EUCLEAN ? EIO : -result);
}

static void reply_bytes(fuse_req_t req, int result, const void *bytes, size_t count)
{
    if (result == 0)
        fuse_reply_buf(req, bytes, count);
    else
        reply_result(req, result);
}

static void run(fuse_req_t req, struct fs_request *request)
{
    struct fs_answer answer;
    reply_result(req, session_execute(session_of(req), request, &answer));
}

/* ---- Attributes ---- */

static struct stat stat_of(const struct fs_stat *stat)
{
    return (struct stat){
        .st_ino = stat->ino,
        .st_mode = stat->mode,
        .st_nlink = stat->nlink,
        .st_uid = stat->uid,
        .st_gid = stat->gid,
        .st_rdev = stat->rdev,
        .st_size = (off_t)stat->size,
        .st_blksize = BLOCK_BYTES,
        .st_blocks = (blkcnt_t)(stat->blocks * (BLOCK_BYTES / SECTOR_BYTES)),
        .st_atim = stat->atime,
        .st_mtim = stat->mtime,
        .st_ctim = stat->ctime,
    };
}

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

/* ---- Names ---- */

/* With an `ino` of zero the kernel takes no reference; in answer to LOOKUP, it remembers that there is none.
 */
static struct fuse_entry_param entry_of(uint64_t ino, const struct fs_stat *stat)
{
    return (struct fuse_entry_param){
        .ino = ino, .attr = stat_of(stat), .attr_timeout = CACHE_SECONDS, .entry_timeout = CACHE_SECONDS};
}

static void run_for_entry(fuse_req_t req, struct fs_request *request)
{
    struct fs_answer answer;
    const int result = session_execute(session_of(req), request, &answer);
    const struct fuse_entry_param entry = entry_of(result == 0 ? answer.stat.ino : 0, &answer.stat);
    if (result == 0 || (result == -ENOENT && request->kind == OP_LOOKUP))
        fuse_reply_entry(req, &entry);
    else
        reply_result(req, result);
}

static void on_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    run_for_entry(req, &(struct fs_request){.kind = OP_LOOKUP, .ino = parent, .name = name});
}

static void on_forget_multi(fuse_req_t req, size_t count, struct fuse_forget_data *forgets)
{
    static_assert(sizeof(*forgets) == sizeof(struct fs_forget) &&
                      offsetof(struct fuse_forget_data, nlookup) == offsetof(struct fs_forget, count),
                  "the core reads the kernel's array");
    struct fs_answer answer;
    (void)session_execute(session_of(req),
                          &(struct fs_request){.kind = OP_FORGET, .data = forgets, .length = count}, &answer);
    fuse_reply_none(req);
}

static void on_forget(fuse_req_t req, fuse_ino_t ino, uint64_t count)
{
    on_forget_multi(req, 1, &(struct fuse_forget_data){ino, count});
}

static struct fs_request creation(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
    const struct fuse_ctx *caller = fuse_req_ctx(req);
    return (struct fs_request){
        .kind = OP_CREATE,
        .ino = parent,
        .name = name,
        .mode = mode,
        .umask = caller->umask,
        .uid = caller->uid,
        .gid = caller->gid,
    };
}

static void on_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode, dev_t rdev)
{
    struct fs_request request = creation(req, parent, name, mode);
    request.rdev = (uint32_t)rdev;
    run_for_entry(req, &request);
}

static void on_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
    on_mknod(req, parent, name, S_IFDIR | (mode & ALLPERMS), 0);
}

static void on_symlink(fuse_req_t req, const char *target, fuse_ino_t parent, const char *name)
{
    struct fs_request request = creation(req, parent, name, S_IFLNK | ACCESSPERMS);
    request.data = target;
    request.length = strlen(target);
    run_for_entry(req, &request);
}

static void on_link(fuse_req_t req, fuse_ino_t ino, fuse_ino_t parent, const char *name)
{
    run_for_entry(req,
                  &(struct fs_request){.kind = OP_LINK, .ino = ino, .new_parent = parent, .new_name = name});
}

static void on_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    run(req, &(struct fs_request){.kind = OP_UNLINK, .ino = parent, .name = name});
}

static void on_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    run(req, &(struct fs_request){.kind = OP_RMDIR, .ino = parent, .name = name});
}

static void on_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                      const char *new_name, unsigned int flags)
{
    struct fs_request request = {
        .kind = OP_RENAME,
        .flags =
            flag_if(flags & RENAME_NOREPLACE, FS_NOREPLACE) | flag_if(flags & RENAME_EXCHANGE, FS_EXCHANGE),
        .ino = parent,
        .name = name,
        .new_parent = new_parent,
        .new_name = new_name,
    };
    if (flags & ~(unsigned int)(RENAME_NOREPLACE | RENAME_EXCHANGE))
        reply_result(req, -EINVAL);
    else
        run(req, &request);
}

static void on_readlink(fuse_req_t req, fuse_ino_t ino)
{
    char *target = (char *)session_of(req)->buffer;
    const int result = fs_readlink(fs_of(req), ino, target);
    reply_bytes(req, result, target, result == 0 ? strlen(target) : 0);
}

struct listing {
    fuse_req_t req;
    char *buffer;
    size_t capacity;
    size_t used;
};

static bool add_to_listing(void *context, const struct fs_dirent *dirent)
{
    struct listing *listing = context;
    const struct fuse_entry_param entry = entry_of(dirent->referenced ? dirent->stat.ino : 0, &dirent->stat);
    const size_t room = listing->capacity - listing->used;
    const size_t bytes = fuse_add_direntry_plus(listing->req, listing->buffer + listing->used, room,
                                                dirent->name, &entry, (off_t)dirent->cursor);
    if (bytes <= room)
        listing->used += bytes;
    return bytes <= room;
}

static void on_readdirplus(fuse_req_t req, fuse_ino_t ino, size_t size, off_t cursor,
                           struct fuse_file_info *file)
{
    (void)file;
    const struct session *session = session_of(req);
    const struct fs_call call = session_call(session);
    struct listing listing = {req, (char *)session->buffer, min_u64(size, FS_READ_BUFFER_BYTES), 0};
    const int result = fs_readdir(session->fs, &call, ino, (uint64_t)cursor, add_to_listing, &listing);
    reply_bytes(req, result, listing.buffer, listing.used);
}

/* ---- Content ---- */

static void on_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino, (void)file;
    reply_result(req, -ENOSYS);
}

static void on_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset, struct fuse_file_info *file)
{
    (void)file;
    uint8_t *buffer = session_of(req)->buffer;
    uint32_t got = 0;
    const int result = fs_read(fs_of(req), ino, (uint64_t)offset, (uint32_t)size, buffer, &got);
    reply_bytes(req, result, buffer + (uint64_t)offset % BLOCK_BYTES, got);
}

static void change_content(fuse_req_t req, struct fs_request *request)
{
    struct session *session = session_of(req);
    struct fs_answer answer;
    const int result = session_execute(session, request, &answer);
    if (answer.mode_changed) /* a negative offset leaves the cached data alone */
        (void)fuse_lowlevel_notify_inval_inode(session->libfuse, request->ino, -1, 0);
    if (result == 0 && request->kind == OP_WRITE)
        fuse_reply_write(req, answer.written);
    else
        reply_result(req, result);
}

static void on_write(fuse_req_t req, fuse_ino_t ino, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    const struct session *session = session_of(req);
    const struct fuse_write_in *raw = raw_body(req);
    struct fs_request request = {
        .kind = OP_WRITE,
        .flags = flag_if(raw->write_flags & FUSE_WRITE_KILL_SUIDGID, FS_DROP_SETID) |
                 flag_if(file->writepage && session->options->writeback, FS_KEEP_TIMES),
        .ino = ino,
        .offset = (uint64_t)offset,
        .length = size,
        .data = data,
        .crcs = session->slot.crcs,
    };
    change_content(req, &request);
}

/* Only a WRITE says whether its caller has CAP_FSETID. For other changes, root is taken to have it. */
static uint32_t drop_setid_unless_root(fuse_req_t req)
{
    return flag_if(fuse_req_ctx(req)->uid != 0, FS_DROP_SETID);
}

/* One logged write, so a longer copy comes back short and its caller asks for the rest. */
static void on_copy_file_range(fuse_req_t req, fuse_ino_t from, off_t from_offset,
                               struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                               struct fuse_file_info *to_file, size_t size, int flags)
{
    (void)from_file, (void)to_file, (void)flags;
    const struct session *session = session_of(req);
    const struct fs_call call = session_call(session);
    uint32_t got = 0;
    const int result = fs_is_answerable(session->fs, &call)
                           ? 0
                           : fs_read(session->fs, from, (uint64_t)from_offset,
                                     (uint32_t)min_u64(size, FS_MAX_IO_BYTES), session->buffer, &got);
    struct fs_request request = {
        .kind = OP_WRITE,
        .flags = drop_setid_unless_root(req),
        .ino = to,
        .offset = (uint64_t)to_offset,
        .length = got,
        .data = session->buffer + (uint64_t)from_offset % BLOCK_BYTES,
    };
    if (result == 0)
        change_content(req, &request);
    else
        reply_result(req, result);
}

static void on_fallocate(fuse_req_t req, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    (void)file;
    struct fs_request request = {
        .kind = OP_FALLOCATE,
        .flags = flag_if(mode & FALLOC_FL_KEEP_SIZE, FS_KEEP_SIZE) |
                 flag_if(mode & FALLOC_FL_PUNCH_HOLE, FS_PUNCH) |
                 flag_if(mode & FALLOC_FL_ZERO_RANGE, FS_ZERO) | drop_setid_unless_root(req),
        .ino = ino,
        .offset = (uint64_t)offset,
        .length = (uint64_t)length,
    };
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        reply_result(req, -EOPNOTSUPP);
    else
        change_content(req, &request);
}

/* The kernel asks without sending the writes that it caches. After ENOSYS it reports no holes at all. */
static void on_lseek(fuse_req_t req, fuse_ino_t ino, off_t offset, int whence, struct fuse_file_info *file)
{
    (void)file;
    uint64_t found = 0;
    const int result = session_of(req)->options->writeback
                           ? -ENOSYS
                           : fs_seek(fs_of(req), ino, (uint64_t)offset, whence == SEEK_HOLE, &found);
    if (result == 0)
        fuse_reply_lseek(req, (off_t)found);
    else
        reply_result(req, result);
}

static void on_fsync(fuse_req_t req, fuse_ino_t ino, int data_only, struct fuse_file_info *file)
{
    (void)data_only, (void)file;
    reply_result(req, fs_fsync(fs_of(req), ino));
}

/* ---- Extended attributes ---- */

static bool has_prefix(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

/* The kernel passes on any name, and lets anyone set those in "system." but the two ACLs. */
static bool is_supported_name(const char *name)
{
    return has_prefix(name, XATTR_USER_PREFIX) || has_prefix(name, XATTR_TRUSTED_PREFIX) ||
           has_prefix(name, XATTR_SECURITY_PREFIX) || strcmp(name, XATTR_NAME_POSIX_ACL_ACCESS) == 0 ||
           strcmp(name, XATTR_NAME_POSIX_ACL_DEFAULT) == 0;
}

int handle_setxattr(struct session *session, const struct fuse_setxattr_in *raw)
{
    const char *name = (const char *)(raw + 1);
    if (!is_supported_name(name))
        return -EOPNOTSUPP;
    struct fs_request request = {
        .kind = OP_SETXATTR,
        .flags = flag_if(raw->flags & XATTR_CREATE, FS_NOREPLACE) |
                 flag_if(raw->flags & XATTR_REPLACE, FS_MUST_EXIST) |
                 flag_if(raw->setxattr_flags & FUSE_SETXATTR_ACL_KILL_SGID, FS_DROP_SETID),
        .ino = session->slot.request->nodeid,
        .name = name,
        .data = name + strlen(name) + 1,
        .length = raw->size,
    };
    struct fs_answer answer;
    return session_execute(session, &request, &answer);
}

static void on_removexattr(fuse_req_t req, fuse_ino_t ino, const char *name)
{
    run(req, &(struct fs_request){.kind = OP_REMOVEXATTR, .ino = ino, .name = name});
}

/* A caller with no room asks only how much it would need. */
static void reply_value(fuse_req_t req, int result, uint32_t bytes, size_t room)
{
    if (result == 0 && room == 0)
        fuse_reply_xattr(req, bytes);
    else
        reply_bytes(req, result == 0 && bytes > room ? -ERANGE : result, session_of(req)->buffer, bytes);
}

static void on_getxattr(fuse_req_t req, fuse_ino_t ino, const char *name, size_t room)
{
    uint32_t bytes = 0;
    const int result = fs_getxattr(fs_of(req), ino, name, session_of(req)->buffer, &bytes);
    reply_value(req, result, bytes, room);
}

static uint32_t hide_trusted_names(char *names, uint32_t bytes)
{
    size_t kept = 0;
    for (size_t at = 0, length = 0; at < bytes; at += length) {
        length = strlen(names + at) + 1;
        if (has_prefix(names + at, XATTR_TRUSTED_PREFIX))
            continue;
        memmove(names + kept, names + at, length);
        kept += length;
    }
    return (uint32_t)kept;
}

static void on_listxattr(fuse_req_t req, fuse_ino_t ino, size_t room)
{
    char *names = (char *)session_of(req)->buffer;
    uint32_t bytes = 0;
    const int result = fs_listxattr(fs_of(req), ino, names, &bytes);
    if (result == 0 && fuse_req_ctx(req)->uid != 0)
        bytes = hide_trusted_names(names, bytes);
    reply_value(req, result, bytes, room);
}

const struct fuse_lowlevel_ops handlers = {
    .getattr = on_getattr,
    .setattr = on_setattr,
    .statfs = on_statfs,
    .lookup = on_lookup,
    .forget = on_forget,
    .forget_multi = on_forget_multi,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .symlink = on_symlink,
    .link = on_link,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .rename = on_rename,
    .readlink = on_readlink,
    .readdirplus = on_readdirplus,
    .open = on_open,
    .opendir = on_open,
    .read = on_read,
    .write = on_write,
    .copy_file_range = on_copy_file_range,
    .fallocate = on_fallocate,
    .lseek = on_lseek,
    .fsync = on_fsync,
    .fsyncdir = on_fsync,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .removexattr = on_removexattr,
};
