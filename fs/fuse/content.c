/*
 * Requests about a file's bytes. OPEN gets ENOSYS, and so do CREATE, FLUSH and the locks, which have no
 * handler. The kernel then does without those messages, keeps its caches across opens, and locks for itself.
 */
#include <linux/falloc.h>

#include "fs/fuse/handlers.h"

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

void handlers_add_content(struct fuse_lowlevel_ops *ops)
{
    ops->open = on_open;
    ops->opendir = on_open;
    ops->read = on_read;
    ops->write = on_write;
    ops->copy_file_range = on_copy_file_range;
    ops->fallocate = on_fallocate;
    ops->lseek = on_lseek;
    ops->fsync = on_fsync;
    ops->fsyncdir = on_fsync;
}
