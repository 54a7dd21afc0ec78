#include "fs/fuse/session.h"

#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "fs/fuse/handlers.h"
#include "fs/fuse/wire.h"
#include "util/fault.h"
#include "util/memory.h"

/* ---- Answers ---- */

static ssize_t send_message(int unused_fd, struct iovec *parts, int count, void *context)
{
    (void)unused_fd;
    const struct session *session = context;
    const struct fuse_out_header *header = parts[0].iov_base;
    if (session->fuse_fd < 0)
        return header->len;
    if (header->unique != 0)
        FAULT_POINT("request.replying");
    fs_source_verify(slot_source(&session->slot));
    const ssize_t sent = writev(session->fuse_fd, parts, count);
    /* ENOENT means that the mount, or the inode of a notification, is gone. */
    if (sent < 0 && errno != ENOENT && errno != ENODEV)
        panic("the kernel refused an answer: %s", strerror(errno));
    if (header->unique != 0)
        FAULT_POINT("request.replied");
    return header->len;
}

static void answer(struct session *session, int result, void *body, size_t bytes)
{
    struct iovec parts[] = {{NULL, sizeof(struct fuse_out_header)}, {body, result == 0 ? bytes : 0}};
    struct fuse_out_header header = {
        .len = (uint32_t)(parts[0].iov_len + parts[1].iov_len),
        .error = result == -EUCLEAN ? -EIO : result,
        .unique = session->slot.seal.header.unique,
    };
    parts[0].iov_base = &header;
    send_message(-1, parts, ARRAY_COUNT(parts), session);
}

/* ---- Requests ---- */

static void give_to_libfuse(const struct session *session, struct fuse_in_header *request)
{
    fuse_session_process_buf(session->libfuse, &(struct fuse_buf){.size = request->len, .mem = request});
}

static void dispatch(struct session *session)
{
    struct fuse_in_header *request = session->slot.request;
    switch (request->opcode) {
    case FUSE_INIT: {
        struct fuse_init_out terms;
        answer(session, wire_negotiate((const void *)(request + 1), session->options, &terms), &terms,
               sizeof(terms));
        break;
    }
    case FUSE_INTERRUPT: /* no request waits for long, so tell the kernel to send no more of these */
        answer(session, -ENOSYS, NULL, 0);
        break;
    case FUSE_SYNCFS:
    case FUSE_DESTROY:
        answer(session, fs_sync_all(session->fs), NULL, 0);
        break;
    case FUSE_SETXATTR: /* libfuse 3.14 knows only its short form */
        answer(session, handle_setxattr(session, (const void *)(request + 1)), NULL, 0);
        break;
    case FUSE_SETATTR: { /* libfuse changes this one in place */
        struct slot_seal copy = session->slot.seal;
        memcpy(copy.start, request, sizeof(*request) + sizeof(struct fuse_setattr_in));
        give_to_libfuse(session, &copy.header);
        break;
    }
    default:
        give_to_libfuse(session, request);
    }
}

#ifdef ANANKE_FAULTS
static const char *fault_point_of(uint32_t opcode)
{
    static const char *const points[] = {
        [FUSE_LOOKUP] = "request.lookup",
        [FUSE_FORGET] = "request.forget",
        [FUSE_BATCH_FORGET] = "request.forget",
        [FUSE_GETATTR] = "request.getattr",
        [FUSE_SETATTR] = "request.setattr",
        [FUSE_READLINK] = "request.readlink",
        [FUSE_SYMLINK] = "request.symlink",
        [FUSE_MKNOD] = "request.mknod",
        [FUSE_MKDIR] = "request.mkdir",
        [FUSE_UNLINK] = "request.unlink",
        [FUSE_RMDIR] = "request.rmdir",
        [FUSE_RENAME] = "request.rename",
        [FUSE_RENAME2] = "request.rename",
        [FUSE_LINK] = "request.link",
        [FUSE_READ] = "request.read_data",
        [FUSE_WRITE] = "request.write",
        [FUSE_STATFS] = "request.statfs",
        [FUSE_FSYNC] = "request.fsync",
        [FUSE_FSYNCDIR] = "request.fsyncdir",
        [FUSE_SETXATTR] = "request.setxattr",
        [FUSE_GETXATTR] = "request.getxattr",
        [FUSE_LISTXATTR] = "request.listxattr",
        [FUSE_REMOVEXATTR] = "request.removexattr",
        [FUSE_READDIRPLUS] = "request.readdirplus",
        [FUSE_FALLOCATE] = "request.fallocate",
        [FUSE_LSEEK] = "request.lseek",
        [FUSE_COPY_FILE_RANGE] = "request.copy_file_range",
    };
    return opcode < ARRAY_COUNT(points) && points[opcode] ? points[opcode] : "request.other";
}
#endif

int session_receive(struct session *session)
{
    if (read(session->fuse_fd, session->slot.request, SLOT_REQUEST_BYTES) > 0)
        return 0;
    if (errno == EAGAIN || errno == EINTR || errno == ENOENT)
        return -EAGAIN;
    if (errno == ENODEV || errno == ECONNABORTED)
        return -ENODEV;
    panic("cannot read a request: %s", strerror(errno));
}

void session_clear(struct session *session)
{
    slot_empty(&session->slot);
    FAULT_POINT("slot.emptied");
    fs_release(session->fs, session->slot.index);
}

void session_serve(struct session *session)
{
    FAULT_POINT(fault_point_of(session->slot.seal.header.opcode));
    dispatch(session);
    session_clear(session);
}

void session_refuse(struct session *session, int result)
{
    if (slot_awaits_answer(&session->slot))
        wire_fail(session->fuse_fd, session_call(session).unique, result);
    session_clear(session);
}

int session_execute(struct session *session, struct fs_request *request, struct fs_answer *answer)
{
    request->call = session_call(session);
    request->source = slot_source(&session->slot);
    return fs_execute(session->fs, request, answer);
}

/* ---- Setting up ---- */

static ssize_t never_read(int fd, void *buffer, size_t bytes, void *context)
{
    (void)fd, (void)buffer, (void)bytes, (void)context;
    panic("libfuse tried to read a request");
}

/* The kernel sends INIT once for a mount, but each libfuse session must see one before it serves. */
static void introduce(const struct session *session)
{
    struct {
        struct fuse_in_header header;
        struct fuse_init_in body;
    } init = {
        .header = {.len = sizeof(init), .opcode = FUSE_INIT, .unique = 2},
        .body = {.major = FUSE_KERNEL_VERSION, .minor = WIRE_MINOR_VERSION, .flags = FUSE_MAX_PAGES},
    };
    give_to_libfuse(session, &init.header);
}

int session_init(struct session *session, struct fs *fs, const struct fs_options *options,
                 const struct region *region, uint32_t index)
{
    *session = (struct session){.fs = fs, .options = options, .fuse_fd = -1};
    slot_init(&session->slot, region, index);
    session->buffer = must_alloc_blocks(FS_MAX_IO_BLOCKS);
    memory_populate(session->buffer, FS_READ_BUFFER_BYTES);

    struct fuse_lowlevel_ops handlers = {0};
    handlers_add_attributes(&handlers);
    handlers_add_names(&handlers);
    handlers_add_content(&handlers);
    handlers_add_xattrs(&handlers);

    char program[] = "ananked";
    char *words[] = {program, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(1, words);
    session->libfuse = fuse_session_new(&arguments, &handlers, sizeof(handlers), session);
    fuse_opt_free_args(&arguments);
    if (!session->libfuse)
        return -ENOMEM;
    /* libfuse wants a descriptor, and only passes it to these hooks. */
    const struct fuse_custom_io hooks = {.writev = send_message, .read = never_read};
    const int result = fuse_session_custom_io(session->libfuse, &hooks, STDIN_FILENO);
    if (result == 0)
        introduce(session);
    return result;
}
