/* Running a request exactly once. */
#include <inttypes.h>

#include "fs/core/commit.h"
#include "fs/core/content.h"
#include "fs/core/names.h"
#include "fs/core/xattr.h"

static int plan_forget(struct op *op)
{
    const struct fs_forget *forgets = op->request->data;
    for (uint64_t i = op->start; i < op->end; i++)
        op_reference(op, forgets[i].ino, 0, forgets[i].count);
    op->header.ino = forgets[op->start].ino;
    op->header.done = (uint32_t)op->end;
    return 0;
}

/* Unlike the steps of other requests these must not be repeated, so it goes on from `done`. */
static int forget(struct op *op, uint64_t done)
{
    int result = 0;
    for (op->start = done; result == 0 && op->start < op->request->length; op->start = op->end) {
        op->end = min_u64(op->request->length, op->start + OP_MAX_REFERENCES);
        op->last_step = op->end == op->request->length;
        result = op_run(op, plan_forget);
    }
    return result;
}

static int plan_setattr(struct op *op)
{
    struct inode inode;
    const int result = inode_read(op->fs, op->request->ino, &inode);
    return result != 0 ? result : plan_attributes(op, &inode);
}

static int change(struct op *op)
{
    switch (op->request->kind) {
    case OP_CREATE:
        return op_run(op, plan_create);
    case OP_LINK:
        return op_run(op, plan_link);
    case OP_UNLINK:
    case OP_RMDIR:
        return op_run(op, plan_remove);
    case OP_RENAME:
        return op_run(op, plan_rename);
    case OP_SETATTR:
        return op->request->flags & FS_SET_SIZE ? content_truncate(op) : op_run(op, plan_setattr);
    case OP_WRITE:
        return content_write(op);
    case OP_FALLOCATE:
        return content_fallocate(op);
    case OP_SETXATTR:
        return op_run(op, plan_setxattr);
    case OP_REMOVEXATTR:
        return op_run(op, plan_removexattr);
    default:
        return -EINVAL;
    }
}

static int answer_again(struct fs *fs, const struct plog_entry *receipt, struct fs_answer *answer)
{
    switch (receipt->kind) {
    case OP_LOOKUP:
    case OP_CREATE:
    case OP_LINK:
    case OP_SETATTR:
        return inode_read_stat(fs, receipt->ino, &answer->stat);
    case OP_WRITE:
    case OP_FALLOCATE:
        answer->written = receipt->done;
        answer->mode_changed = receipt->flags & ENTRY_MODE_CHANGED;
        return 0;
    default:
        return 0;
    }
}

static int execute(struct fs *fs, const struct fs_request *request, struct fs_answer *answer)
{
    const struct plog_entry *receipt = plog_receipt(fs->plog, request->call.worker, request->call.unique);
    if (receipt && !(receipt->flags & ENTRY_PARTIAL))
        return answer_again(fs, receipt, answer);
    if (!receipt) /* a new request shows that the worker's last one was answered */
        plog_release(fs->plog, request->call.worker);

    struct op *op = op_begin(fs, request, answer);
    op->begun = receipt != NULL;
    if (request->kind == OP_LOOKUP)
        return op_run(op, plan_lookup);
    if (request->kind == OP_FORGET)
        return forget(op, receipt ? receipt->done : 0);
    if (!fs_is_writable(fs))
        return fs->options.read_only ? -EROFS : -EIO;
    return change(op);
}

/* If this fails, the p-log still holds the change, and the next fsync reports it. */
static void commit_if_synchronous(struct fs *fs, const struct fs_request *request)
{
    const enum op_kind kind = request->kind;
    const bool changes_directory =
        kind == OP_CREATE || kind == OP_LINK || kind == OP_UNLINK || kind == OP_RMDIR || kind == OP_RENAME;
    if (kind == OP_LOOKUP || kind == OP_FORGET || !fs_is_writable(fs))
        return;
    if (fs->options.recovery == RECOVERY_SYNC)
        commit_through(fs, COMMIT_ALL, plog_head_seq(fs->plog));
    /* Under `sync`, the kernel follows each write with an fsync. */
    else if ((fs->options.sync && kind != OP_WRITE) || (fs->options.dirsync && changes_directory))
        commit_through(fs, request->ino, plog_head_seq(fs->plog));
}

int fs_execute(struct fs *fs, const struct fs_request *request, struct fs_answer *answer)
{
    *answer = (struct fs_answer){0};
    fs_lock(fs);
    const int result = execute(fs, request, answer);
    if (result == 0)
        commit_if_synchronous(fs, request);
    fs_unlock(fs);
    if (result != -EUCLEAN)
        return result;
    log_line(LOG_ERR, "%s: inode %" PRIu64 " is inconsistent; unmount and run fsck.ananke -y",
             fs->store.dev->name, request->ino);
    return -EIO;
}

bool fs_is_answerable(const struct fs *fs, const struct fs_call *call)
{
    const struct plog_entry *receipt = plog_receipt(fs->plog, call->worker, call->unique);
    return receipt && !(receipt->flags & ENTRY_PARTIAL);
}

void fs_source_verify(struct fs_source source)
{
    if (source.bytes && memory_checks_enabled() && crc32c(source.bytes, source.length) != source.crc)
        panic("a request was damaged in memory while it ran");
}

void fs_release(struct fs *fs, uint32_t worker)
{
    plog_release(fs->plog, worker);
}
