/* Requests about extended attributes, ACLs among them. */
#include <linux/xattr.h>
#include <string.h>
#include <sys/xattr.h>

#include "fs/fuse/handlers.h"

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
    run_for_result(req, &(struct fs_request){.kind = OP_REMOVEXATTR, .ino = ino, .name = name});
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

void handlers_add_xattrs(struct fuse_lowlevel_ops *ops)
{
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->removexattr = on_removexattr;
}
