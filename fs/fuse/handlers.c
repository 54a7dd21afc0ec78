#include "fs/fuse/handlers.h"

#define SECTOR_BYTES 512

void reply_result(fuse_req_t req, int result)
{
    fuse_reply_err(req, result == -EUCLEAN ? EIO : -result);
}

void reply_bytes(fuse_req_t req, int result, const void *bytes, size_t count)
{
    if (result == 0)
        fuse_reply_buf(req, bytes, count);
    else
        reply_result(req, result);
}

void run_for_result(fuse_req_t req, struct fs_request *request)
{
    struct fs_answer answer;
    reply_result(req, session_execute(session_of(req), request, &answer));
}

struct stat stat_of(const struct fs_stat *stat)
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
