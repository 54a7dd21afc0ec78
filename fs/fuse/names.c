/* Requests about names, and the references that come with them. */
#include <string.h>

#include "fs/fuse/handlers.h"

/* With an `ino` of zero the kernel takes no reference; after a LOOKUP, it remembers that there is none. */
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
    run_for_result(req, &(struct fs_request){.kind = OP_UNLINK, .ino = parent, .name = name});
}

static void on_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    run_for_result(req, &(struct fs_request){.kind = OP_RMDIR, .ino = parent, .name = name});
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
        run_for_result(req, &request);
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

void handlers_add_names(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = on_lookup;
    ops->forget = on_forget;
    ops->forget_multi = on_forget_multi;
    ops->mknod = on_mknod;
    ops->mkdir = on_mkdir;
    ops->symlink = on_symlink;
    ops->link = on_link;
    ops->unlink = on_unlink;
    ops->rmdir = on_rmdir;
    ops->rename = on_rename;
    ops->readlink = on_readlink;
    ops->readdirplus = on_readdirplus;
}
