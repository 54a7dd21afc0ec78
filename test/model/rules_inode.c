/* The rules for attributes, ACLs and content. */
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>
#include <string.h>

#include "test/model/rules.h"

#define PLAIN_ACL_BYTES (sizeof(struct posix_acl_xattr_header) + 3 * sizeof(struct posix_acl_xattr_entry))

/* ---- Extended attributes ---- */

static void put_xattr(struct node *node, const char *name, const void *value, uint64_t bytes)
{
    const struct xattr *old = node_find_xattr(node, name);
    node->xattrs[old ? (size_t)(old - node->xattrs) : node->xattr_count++] =
        (struct xattr){name, value, bytes};
}

static bool drop_xattr(struct node *node, const char *name)
{
    const struct xattr *old = node_find_xattr(node, name);
    if (old)
        node->xattrs[old - node->xattrs] = node->xattrs[--node->xattr_count];
    return old != NULL;
}

/* An ACL is sorted: the owner comes first, and last come the group or the mask, and the others. */
static uint16_t *acl_class(const void *acl, uint64_t bytes, uint32_t shift)
{
    struct posix_acl_xattr_entry *first = (void *)((struct posix_acl_xattr_header *)acl + 1);
    struct posix_acl_xattr_entry *end = (void *)((uint8_t *)acl + bytes);
    return &(shift == 6 ? first : shift == 3 ? end - 2 : end - 1)->e_perm;
}

static uint32_t acl_mode(const void *acl, uint64_t bytes)
{
    return (uint32_t)(*acl_class(acl, bytes, 6) << 6 | *acl_class(acl, bytes, 3) << 3 |
                      *acl_class(acl, bytes, 0));
}

/* Makes `acl`, with the permissions of the node's mode, its access ACL. */
static void put_access_acl(const struct turn *turn, struct node *node, const void *acl, uint64_t bytes)
{
    void *copy = arena_copy(&turn->model->arena, acl, bytes, 0);
    for (uint32_t shift = 0; shift <= 6; shift += 3)
        *acl_class(copy, bytes, shift) = node->stat.mode >> shift & 7;
    if (bytes > PLAIN_ACL_BYTES)
        put_xattr(node, XATTR_NAME_POSIX_ACL_ACCESS, copy, bytes);
    else
        drop_xattr(node, XATTR_NAME_POSIX_ACL_ACCESS);
}

void rule_inherit(const struct turn *turn, const struct node *parent, struct node *node)
{
    const struct xattr *acl = node_find_xattr(parent, XATTR_NAME_POSIX_ACL_DEFAULT);
    node->stat.mode &= ~(acl ? 0777 & ~acl_mode(acl->value, acl->bytes) : turn->request->umask);
    if (acl)
        put_access_acl(turn, node, acl->value, acl->bytes);
    if (acl && S_ISDIR(node->stat.mode))
        put_xattr(node, acl->name, acl->value, acl->bytes);
}

int rule_setxattr(const struct turn *turn, struct node *node)
{
    const struct fs_request *request = turn->request;
    node->stat.ctime = turn->now;
    if (strcmp(request->name, XATTR_NAME_POSIX_ACL_ACCESS) == 0) {
        node->stat.mode &= ~(0777U | (request->flags & FS_DROP_SETID ? S_ISGID : 0));
        node->stat.mode |= acl_mode(request->data, request->length);
        put_access_acl(turn, node, request->data, request->length);
        return 0;
    }
    if (strcmp(request->name, XATTR_NAME_POSIX_ACL_DEFAULT) == 0 && !S_ISDIR(node->stat.mode))
        return -EACCES;
    const bool exists = node_find_xattr(node, request->name) != NULL;
    if (request->flags & (exists ? FS_NOREPLACE : FS_MUST_EXIST))
        return exists ? -EEXIST : -ENODATA;
    put_xattr(node, request->name, request->data, request->length);
    return 0;
}

int rule_removexattr(const struct turn *turn, struct node *node)
{
    const char *name = turn->request->name;
    if (drop_xattr(node, name)) {
        node->stat.ctime = turn->now;
        return 0;
    }
    model_undo(turn->model);
    return strncmp(name, XATTR_SYSTEM_PREFIX, XATTR_SYSTEM_PREFIX_LEN) == 0 ? 0 : -ENODATA;
}

/* Returns whether the mode changed. */
static bool drop_privileges(const struct turn *turn, struct node *node)
{
    const uint32_t mode = node->stat.mode;
    if (S_ISDIR(mode))
        return false;
    if (turn->request->flags & FS_DROP_SETID)
        node->stat.mode &= ~(uint32_t)(mode & S_IXGRP ? S_ISUID | S_ISGID : S_ISUID);
    drop_xattr(node, XATTR_NAME_CAPS);
    return node->stat.mode != mode;
}

/* ---- Content ---- */

static int refuse_irregular(const struct node *node)
{
    return S_ISDIR(node->stat.mode) ? -EISDIR : -EINVAL;
}

static struct content *edit_content(const struct turn *turn, struct node *node)
{
    struct content *content = arena_copy(&turn->model->arena, node->content, sizeof(*content), 0);
    content->older = node->content;
    content->step = turn->model->step;
    content->stepwise = turn->request->kind != OP_WRITE;
    content->unfinished = false;
    node->content = content;
    return content;
}

static struct range blocks_around(uint64_t start, uint64_t end)
{
    return (struct range){round_down(start, BLOCK_BYTES), round_up(end, BLOCK_BYTES), NULL};
}

static void allocate(struct arena *arena, struct content *content, uint64_t start, uint64_t end)
{
    content->allocated = ranges_put(arena, content->allocated, blocks_around(start, end));
    content->blocks = ranges_total(content->allocated) / BLOCK_BYTES;
}

static void cut(struct arena *arena, struct content *content, uint64_t start, uint64_t end)
{
    content->bytes = ranges_cut(arena, content->bytes, start, end);
    start = round_up(start, BLOCK_BYTES);
    end = round_down(end, BLOCK_BYTES);
    content->stored = ranges_cut(arena, content->stored, start, end);
    content->allocated = ranges_cut(arena, content->allocated, start, end);
    content->blocks = ranges_total(content->allocated) / BLOCK_BYTES;
}

static void note_modified(const struct turn *turn, struct node *node)
{
    turn->answer->mode_changed = drop_privileges(turn, node);
    node->stat.mtime = node->stat.ctime = turn->now;
}

int rule_write(const struct turn *turn, struct node *node)
{
    const struct fs_request *request = turn->request;
    if (!node->content)
        return refuse_irregular(node);
    struct arena *arena = &turn->model->arena;
    struct content *content = edit_content(turn, node);
    const uint64_t end = request->offset + request->length;
    content->size = max_u64(content->size, end);
    content->bytes = ranges_put(arena, content->bytes, (struct range){request->offset, end, request->data});
    content->stored = ranges_put(arena, content->stored, blocks_around(request->offset, end));
    allocate(arena, content, request->offset, end);
    if (!(request->flags & FS_KEEP_TIMES))
        note_modified(turn, node);
    turn->answer->written = request->length;
    return 0;
}

int rule_fallocate(const struct turn *turn, struct node *node)
{
    const struct fs_request *request = turn->request;
    if (!node->content)
        return refuse_irregular(node);
    struct content *content = edit_content(turn, node);
    const uint64_t end = request->offset + request->length;
    if (request->flags & (FS_PUNCH | FS_ZERO))
        cut(&turn->model->arena, content, request->offset, end);
    if (!(request->flags & FS_PUNCH))
        allocate(&turn->model->arena, content, request->offset, end);
    if (!(request->flags & FS_KEEP_SIZE))
        content->size = max_u64(content->size, end);
    note_modified(turn, node);
    return 0;
}

static void resize(const struct turn *turn, struct node *node, uint64_t size)
{
    struct content *content = edit_content(turn, node);
    if (size == 0 && content->size > 0)
        node->content_floor = turn->model->step;
    if (size <= content->size)
        cut(&turn->model->arena, content, size, FS_MAX_FILE_BYTES);
    content->size = size;
    node->stat.mtime = turn->now;
}

/* ---- Attributes ---- */

static void set_time(const struct turn *turn, uint32_t flag, struct timespec *time, struct timespec value)
{
    if (turn->request->flags & flag)
        *time = value.tv_nsec == UTIME_NOW ? turn->now : value;
}

int rule_setattr(const struct turn *turn, struct node *node)
{
    const struct fs_request *request = turn->request;
    if (request->flags & FS_SET_SIZE && !node->content)
        return refuse_irregular(node);
    if (request->flags & FS_SET_SIZE)
        resize(turn, node, request->length);
    if (request->flags & (FS_SET_UID | FS_SET_GID | FS_SET_SIZE | FS_DROP_SETID))
        drop_privileges(turn, node);
    node->stat.uid = request->flags & FS_SET_UID ? request->uid : node->stat.uid;
    node->stat.gid = request->flags & FS_SET_GID ? request->gid : node->stat.gid;
    if (request->flags & FS_SET_MODE) {
        const struct xattr *acl = node_find_xattr(node, XATTR_NAME_POSIX_ACL_ACCESS);
        node->stat.mode = (node->stat.mode & S_IFMT) | request->mode;
        if (acl)
            put_access_acl(turn, node, acl->value, acl->bytes);
    }
    node->stat.ctime = turn->now;
    set_time(turn, FS_SET_ATIME, &node->stat.atime, request->atime);
    set_time(turn, FS_SET_MTIME, &node->stat.mtime, request->mtime);
    set_time(turn, FS_SET_CTIME, &node->stat.ctime, request->ctime);
    turn->answer->stat = node_stat(node);
    return 0;
}
