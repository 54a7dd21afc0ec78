#include "test/model/compare.h"

#include <stdlib.h>
#include <string.h>

#define CHUNK_BYTES (256 * KIB)

static _Thread_local _Alignas(BLOCK_BYTES) uint8_t found_bytes[FS_READ_BUFFER_BYTES];
static _Thread_local uint8_t wanted_bytes[FS_MAX_IO_BYTES];

static int refused(int result, uint64_t ino, const char *call, struct error *error)
{
    return error_set(error, result == -EIO ? -EIO : WRONG, "inode %" PRIu64 ": %s: %s", ino, call,
                     strerror(-result));
}

/* Keeps the worse of the two in `*so_far`. Returns whether to go on. */
static bool carry_on(int *so_far, int result)
{
    if (result != 0)
        *so_far = result;
    return result != WRONG;
}

/* ---- Attributes ---- */

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

bool same_attributes(const struct fs_stat *a, const struct fs_stat *b)
{
    return a->ino == b->ino && a->mode == b->mode && a->nlink == b->nlink && a->uid == b->uid &&
           a->gid == b->gid && a->rdev == b->rdev && same_time(a->atime, b->atime) &&
           same_time(a->mtime, b->mtime) && same_time(a->ctime, b->ctime);
}

static struct error describe(const struct fs_stat *stat)
{
    struct error text;
    error_set(&text, 0,
              "inode %" PRIu64 " mode %o links %u owner %u:%u size %" PRIu64 " blocks %" PRIu64
              " times %ld %ld %ld",
              stat->ino, stat->mode, stat->nlink, stat->uid, stat->gid, stat->size, stat->blocks,
              stat->atime.tv_sec, stat->mtime.tv_sec, stat->ctime.tv_sec);
    return text;
}

int compare_stat(const struct fs_stat *found, const struct fs_stat *wanted, struct error *error)
{
    EXPECT(same_attributes(found, wanted) && found->size == wanted->size && found->blocks == wanted->blocks,
           "found %s\nand not %s", describe(found).text, describe(wanted).text);
    return 0;
}

static int compare_xattrs(struct fs *fs, const struct node *node, struct error *error)
{
    const uint64_t ino = node->stat.ino;
    char *list = (char *)wanted_bytes;
    uint32_t list_bytes = 0;
    int result = fs_listxattr(fs, ino, list, &list_bytes);
    if (result != 0)
        return refused(result, ino, "listxattr", error);
    size_t count = 0;
    for (const char *name = list; name < list + list_bytes; name += strlen(name) + 1, count++) {
        const struct xattr *xattr = node_find_xattr(node, name);
        uint32_t bytes = 0;
        result = fs_getxattr(fs, ino, name, found_bytes, &bytes);
        if (result != 0)
            return refused(result, ino, "getxattr", error);
        EXPECT(xattr && bytes == xattr->bytes && memcmp(found_bytes, xattr->value, bytes) == 0,
               "inode %" PRIu64 ": attribute %s is wrong", ino, name);
    }
    EXPECT(count == node->xattr_count, "inode %" PRIu64 " has %zu attributes, not %zu", ino, count,
           node->xattr_count);
    return 0;
}

/* ---- Content ---- */

static int read_file(struct fs *fs, uint64_t ino, uint64_t offset, uint64_t length, uint32_t *got,
                     struct error *error)
{
    const int result = fs_read(fs, ino, offset, (uint32_t)length, found_bytes, got);
    return result != 0 ? refused(result, ino, "read", error) : 0;
}

int compare_read(struct fs *fs, uint64_t ino, const struct content *content, uint64_t offset, uint64_t length,
                 struct error *error)
{
    uint32_t got = 0;
    const int result = read_file(fs, ino, offset, length, &got, error);
    if (result != 0)
        return result;
    EXPECT(got == min_u64(length, minus_or_zero(content->size, offset)),
           "inode %" PRIu64 ": a read at %" PRIu64 " gives %u bytes", ino, offset, got);
    const uint8_t *found = found_bytes + offset % BLOCK_BYTES;
    ranges_paint(content->bytes, offset, got, wanted_bytes);
    if (memcmp(found, wanted_bytes, got) == 0)
        return 0;
    uint64_t at = 0;
    while (found[at] == wanted_bytes[at])
        at++;
    return error_set(error, WRONG, "inode %" PRIu64 ": the byte at %" PRIu64 " is %u, not %u", ino,
                     offset + at, found[at], wanted_bytes[at]);
}

static int compare_seek(struct fs *fs, uint64_t ino, uint64_t offset, bool hole, uint64_t wanted,
                        struct error *error)
{
    uint64_t found = 0;
    const int result = fs_seek(fs, ino, offset, hole, &found);
    if (result != 0 && result != -ENXIO)
        return refused(result, ino, "seek", error);
    EXPECT((result == 0 ? found : UINT64_MAX) == wanted,
           "inode %" PRIu64 ": the %s after %" PRIu64 " is at %" PRIu64 ", not %" PRIu64, ino,
           hole ? "hole" : "data", offset, found, wanted);
    return 0;
}

static int compare_holes(struct fs *fs, uint64_t ino, const struct content *content, struct error *error)
{
    uint64_t offset = 0;
    for (size_t i = 0; i < content->stored.count; i++) {
        const struct range *range = &content->stored.at[i];
        int result = compare_seek(fs, ino, offset, false, range->start, error);
        offset = min_u64(range->end, content->size);
        if (result == 0)
            result = compare_seek(fs, ino, range->start, true, offset, error);
        if (result != 0)
            return result;
    }
    return compare_seek(fs, ino, offset, false, UINT64_MAX, error);
}

int compare_content(struct fs *fs, uint64_t ino, const struct content *content, struct error *error)
{
    struct fs_stat stat;
    int result = fs_getattr(fs, ino, &stat);
    if (result != 0)
        return refused(result, ino, "getattr", error);
    EXPECT(stat.size == content->size && stat.blocks == content->blocks,
           "inode %" PRIu64 " has %" PRIu64 " bytes in %" PRIu64 " blocks, not %" PRIu64 " in %" PRIu64, ino,
           stat.size, stat.blocks, content->size, content->blocks);
    for (size_t i = 0; i < content->stored.count; i++) {
        const uint64_t end = content->stored.at[i].end + 1; /* into the hole */
        for (uint64_t at = content->stored.at[i].start; at < end; at += CHUNK_BYTES)
            if (!carry_on(&result, compare_read(fs, ino, content, at, min_u64(end - at, CHUNK_BYTES), error)))
                return result;
    }
    return result != 0 ? result : compare_holes(fs, ino, content, error);
}

int compare_between(struct fs *fs, uint64_t ino, const struct content *content, struct error *error)
{
    const struct content *old = content->older;
    if (old->unfinished) /* twice in a row, so that little is known */
        return 0;
    struct fs_stat stat;
    int result = fs_getattr(fs, ino, &stat);
    if (result != 0)
        return refused(result, ino, "getattr", error);
    EXPECT(stat.size >= min_u64(old->size, content->size) && stat.size <= max_u64(old->size, content->size),
           "inode %" PRIu64 " has the size %" PRIu64, ino, stat.size);
    for (size_t i = 0; i < old->stored.count; i++) {
        const uint64_t end = old->stored.at[i].end;
        for (uint64_t at = old->stored.at[i].start; at < end; at += CHUNK_BYTES) {
            uint32_t got = 0;
            result = read_file(fs, ino, at, min_u64(end - at, CHUNK_BYTES), &got, error);
            if (result != 0)
                return result;
            ranges_paint(old->bytes, at, got, wanted_bytes);
            ranges_paint(content->bytes, at, got, wanted_bytes + CHUNK_BYTES);
            for (uint32_t j = 0; j < got; j++)
                EXPECT(found_bytes[j] == wanted_bytes[j] || found_bytes[j] == wanted_bytes[CHUNK_BYTES + j],
                       "inode %" PRIu64 ": the byte at %" PRIu64 " is neither old nor new", ino, at + j);
        }
    }
    return 0;
}

/* ---- Names ---- */

struct scan {
    const struct node *directory;
    uint64_t cursor;
    size_t seen; /* with "." and ".." */
    bool wrong;
};

static bool compare_entry(void *context, const struct fs_dirent *entry)
{
    struct scan *scan = context;
    const struct node *directory = scan->directory;
    const struct name dots[] = {{".", 1, directory->stat.ino}, {"..", 2, directory->parent}};
    const struct name *name = scan->seen < 2                           ? &dots[scan->seen]
                              : scan->seen - 2 < directory->name_count ? &directory->names[scan->seen - 2]
                                                                       : NULL;
    scan->wrong = !name || strcmp(entry->name, name->text) != 0 || entry->cursor != name->cursor ||
                  entry->stat.ino != name->ino;
    scan->cursor = entry->cursor;
    scan->seen++;
    return !scan->wrong;
}

static int compare_names(struct fs *fs, const struct node *directory, struct error *error)
{
    const uint64_t ino = directory->stat.ino;
    struct scan scan = {.directory = directory};
    for (size_t before = SIZE_MAX; before != scan.seen;) {
        before = scan.seen;
        const int result = fs_readdir(fs, NULL, ino, scan.cursor, compare_entry, &scan);
        if (result != 0)
            return refused(result, ino, "readdir", error);
        EXPECT(!scan.wrong, "directory %" PRIu64 ": the entry at cursor %" PRIu64 " is wrong", ino,
               scan.cursor);
    }
    EXPECT(scan.seen == directory->name_count + 2, "directory %" PRIu64 " lists %zu entries, not %zu", ino,
           scan.seen, directory->name_count + 2);
    return 0;
}

static int compare_target(struct fs *fs, const struct node *link, struct error *error)
{
    char *target = (char *)found_bytes;
    const int result = fs_readlink(fs, link->stat.ino, target);
    if (result != 0)
        return refused(result, link->stat.ino, "readlink", error);
    EXPECT(strlen(target) == link->stat.size && memcmp(target, link->target, link->stat.size) == 0,
           "symlink %" PRIu64 " has a wrong target", link->stat.ino);
    return 0;
}

/* ---- All ---- */

int compare_node(struct fs *fs, const struct node *node, struct error *error)
{
    const uint64_t ino = node->stat.ino;
    const bool unfinished = node->content && node->content->unfinished;
    struct fs_stat found;
    int result = fs_getattr(fs, ino, &found);
    if (!node_is_alive(node)) {
        EXPECT(result != 0, "inode %" PRIu64 " has outlived its last name and reference", ino);
        return result == -ESTALE ? 0 : refused(result, ino, "getattr", error);
    }
    if (result != 0)
        return refused(result, ino, "getattr", error);
    struct fs_stat wanted = node_stat(node);
    if (unfinished) {
        wanted.size = found.size;
        wanted.blocks = found.blocks;
    }
    if (!carry_on(&result, compare_stat(&found, &wanted, error)) ||
        !carry_on(&result, compare_xattrs(fs, node, error)))
        return result;
    if (node->content)
        carry_on(&result, (unfinished ? compare_between : compare_content)(fs, ino, node->content, error));
    else if (S_ISDIR(wanted.mode))
        carry_on(&result, compare_names(fs, node, error));
    else if (S_ISLNK(wanted.mode))
        carry_on(&result, compare_target(fs, node, error));
    return result;
}

int compare_all(struct fs *fs, const struct model *model, struct error *error)
{
    int result = 0;
    for (size_t i = 0; i < model->count; i++)
        if (!carry_on(&result, compare_node(fs, model->histories[i].newest, error)))
            break;
    return result;
}
