/* Checking each inode against its own items, and listing the inodes for the passes that follow. */
#include <dirent.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "fs/fsck/checker.h"

#define TYPE_BIT(type) (UINT32_C(1) << (type))
#define FILE_TYPES (TYPE_BIT(ITEM_CONTENT) | TYPE_BIT(ITEM_MAP))
#define DIRECTORY_TYPES (TYPE_BIT(ITEM_ENTRY) | TYPE_BIT(ITEM_NAME))
#define XATTR_TYPES (TYPE_BIT(ITEM_XATTR) | TYPE_BIT(ITEM_XATTR_VALUE))
#define VOLUME_TYPES (TYPE_BIT(ITEM_ORPHAN) | TYPE_BIT(ITEM_FREE))

struct inode_note *note_of(const struct checker *checker, uint64_t ino)
{
    size_t first = 0;
    for (size_t end = checker->inodes.count; first < end;) {
        const size_t middle = first + (end - first) / 2;
        if (checker->inodes.at[middle].ino == ino)
            return &checker->inodes.at[middle];
        if (checker->inodes.at[middle].ino < ino)
            first = middle + 1;
        else
            end = middle;
    }
    return NULL;
}

static void note_inode(struct checker *checker, uint64_t ino, const struct disk_inode *inode)
{
    LIST_ADD(&checker->inodes,
             (struct inode_note){.ino = ino, .type = IFTODT(inode->mode), .nlink = inode->nlink});
}

struct disk_inode checker_load_inode(struct checker *checker, uint64_t ino)
{
    struct disk_inode inode;
    view_read(&checker->view, item_key(ino, ITEM_INODE, 0), &inode, sizeof(inode));
    return inode;
}

void checker_store_inode(struct checker *checker, uint64_t ino, const struct disk_inode *inode)
{
    view_update(&checker->view, item_key(ino, ITEM_INODE, 0), inode, sizeof(*inode));
}

uint64_t checker_create_inode(struct checker *checker, const struct disk_inode *inode)
{
    const uint64_t ino = checker->state.next_ino++;
    table_set(&checker->view.edits, item_key(ino, ITEM_INODE, 0), inode, sizeof(*inode));
    note_inode(checker, ino, inode);
    return ino;
}

struct disk_inode checker_invent_inode(struct checker *checker, uint32_t type)
{
    const struct disk_inode root = checker_load_inode(checker, ROOT_INO);
    const int64_t now = time(NULL);
    struct disk_inode inode = {.mode = type | (type == S_IFLNK ? 0777 : 0600),
                               .nlink = NLINK_UNKNOWN,
                               .uid = root.uid,
                               .gid = root.gid,
                               .atime_seconds = now,
                               .mtime_seconds = now,
                               .ctime_seconds = now};
    if (type == S_IFDIR) {
        inode.mode |= S_IXUSR;
        inode.directory.next_cursor = FIRST_CURSOR;
    }
    return inode;
}

/* Which of the types that this format version knows an id has items of. */
static uint32_t types_present(struct checker *checker, uint64_t id)
{
    uint32_t types = 0;
    struct range range = {item_key(id, ITEM_INODE, 0), item_key(id, ITEM_FREE, KEY_MAX_OFFSET)};
    for (union item_copy copy; view_next(&checker->view, &range, &copy);) {
        types |= TYPE_BIT(key_type(copy.item.key));
        range.first = item_key(id, key_type(copy.item.key) + 1, 0);
    }
    return types;
}

static uint64_t delete_types(struct checker *checker, uint64_t id, uint32_t types)
{
    uint64_t count = 0;
    for (enum item_type type = ITEM_INODE; type <= ITEM_FREE; type++)
        if (types & TYPE_BIT(type))
            count += view_delete(&checker->view, range_of_type(id, type));
    return count;
}

/* For a type of which an inode has one item, at offset 0. */
static uint64_t delete_extras(struct checker *checker, uint64_t ino, enum item_type type)
{
    return view_delete(&checker->view, (struct range){item_key(ino, type, 1), range_of_type(ino, type).last});
}

static uint32_t types_allowed(uint32_t mode)
{
    const uint32_t own = S_ISREG(mode)   ? FILE_TYPES
                         : S_ISDIR(mode) ? DIRECTORY_TYPES
                         : S_ISLNK(mode) ? TYPE_BIT(ITEM_SYMLINK)
                                         : 0;
    return own | TYPE_BIT(ITEM_INODE) | XATTR_TYPES;
}

/* The length of a symlink's target, or 0 if its pieces do not make one. */
static uint32_t measure_symlink(struct checker *checker, uint64_t ino)
{
    uint64_t bytes = 0;
    struct range range = range_of_type(ino, ITEM_SYMLINK);
    for (union item_copy copy; view_next(&checker->view, &range, &copy); bytes += copy.item.value_bytes)
        if (bytes % ITEM_MAX_VALUE_BYTES != 0 || key_offset(copy.item.key) != bytes / ITEM_MAX_VALUE_BYTES ||
            copy.item.value_bytes == 0 || memchr(value_of(&copy), 0, copy.item.value_bytes))
            return 0;
    return bytes <= SYMLINK_MAX_BYTES ? (uint32_t)bytes : 0;
}

/* Works out from its other items what a missing inode was. Returns false if they do not say. */
static bool reconstruct(struct checker *checker, uint64_t ino, uint32_t types, struct disk_inode *inode)
{
    if (ino == ROOT_INO || (types & DIRECTORY_TYPES)) {
        *inode = checker_invent_inode(checker, S_IFDIR);
    } else if (types & FILE_TYPES) {
        *inode = checker_invent_inode(checker, S_IFREG);
    } else if (types & TYPE_BIT(ITEM_SYMLINK)) {
        *inode = checker_invent_inode(checker, S_IFLNK);
        inode->symlink_bytes = measure_symlink(checker, ino);
    } else {
        return false;
    }
    inode->flags = types & XATTR_TYPES ? INODE_HAS_XATTRS : 0;
    report_inode(checker, DESTROYING, ino,
                 "its owner, mode and times are lost; make it private, and keep its contents");
    return true;
}

static void discard_inode(struct checker *checker, uint64_t ino, const char *why)
{
    report_inode(checker, DESTROYING, ino, "%s; remove it", why);
    view_delete(&checker->view, range_of_id(ino));
}

static void check_parts(struct checker *checker, uint64_t ino, uint32_t types, struct disk_inode *inode)
{
    uint64_t strays = delete_types(checker, ino, types & ~types_allowed(inode->mode));
    strays += delete_extras(checker, ino, ITEM_INODE);
    if (types & TYPE_BIT(ITEM_CONTENT))
        strays += delete_extras(checker, ino, ITEM_CONTENT);
    if (strays > 0)
        report_inode(checker, DESTROYING, ino,
                     "it has %" PRIu64 " item%s that its kind cannot have; remove %s", strays, plural(strays),
                     pronoun(strays));

    union item_copy listing;
    if (S_ISREG(inode->mode))
        content_check(checker, ino,
                      inode->nlink == 0 &&
                          view_get(&checker->view, item_key(VOLUME_ID, ITEM_ORPHAN, ino), &listing));
    if (S_ISDIR(inode->mode))
        directory_check(checker, ino, inode);
    if ((types & XATTR_TYPES) || (inode->flags & INODE_HAS_XATTRS))
        xattrs_check(checker, ino, inode);
}

static void check_inode(struct checker *checker, uint64_t ino)
{
    const struct key key = item_key(ino, ITEM_INODE, 0);
    const uint32_t types = types_present(checker, ino);
    if (types == 0 && ino != ROOT_INO)
        return; /* a later format's items, which outlive an inode that this version frees */
    struct disk_inode found;
    const bool known =
        view_read(&checker->view, key, &found, sizeof(found)) && (ino != ROOT_INO || S_ISDIR(found.mode));
    struct disk_inode inode = found;
    inode.nlink = (uint32_t)min_u64(found.nlink, NLINK_UNKNOWN - 1);
    if (ino >= COUNTER_LIMIT) {
        discard_inode(checker, ino, "its number is impossible");
    } else if (!known && !reconstruct(checker, ino, types, &inode)) {
        discard_inode(checker, ino, "too little of it remains");
    } else if (S_ISLNK(inode.mode) &&
               (inode.symlink_bytes == 0 || measure_symlink(checker, ino) != inode.symlink_bytes)) {
        discard_inode(checker, ino, "the target of this symbolic link is damaged");
    } else {
        check_parts(checker, ino, types, &inode);
        if (memcmp((const void *)&inode, (const void *)&found, sizeof(inode)) != 0)
            checker_store_inode(checker, ino, &inode);
        note_inode(checker, ino, &inode);
    }
}

static void check_next_ino(struct checker *checker)
{
    const uint64_t highest = checker->inodes.at[checker->inodes.count - 1].ino;
    if (checker->state.next_ino > highest && checker->state.next_ino <= COUNTER_LIMIT)
        return;
    report(checker, MENDABLE,
           "the next inode number is %" PRIu64 ", and the highest in use %" PRIu64 "; correct it",
           checker->state.next_ino, highest);
    checker->state.next_ino = highest + 1;
}

void inodes_check(struct checker *checker)
{
    const uint64_t strays = delete_types(checker, VOLUME_ID, ~VOLUME_TYPES);
    if (strays > 0)
        report(checker, MENDABLE, "inode 0, which cannot exist, has %" PRIu64 " item%s; remove %s", strays,
               plural(strays), pronoun(strays));
    check_inode(checker, ROOT_INO);
    struct range rest = {{ROOT_INO + 1, 0}, KEY_MAX};
    for (union item_copy copy; view_next(&checker->view, &rest, &copy);) {
        const uint64_t ino = copy.item.key.high;
        check_inode(checker, ino);
        report_progress(checker, PASS_INODES, checker->inodes.count, checker->state.inodes);
        if (ino == UINT64_MAX)
            break;
        rest.first = (struct key){ino + 1, 0};
    }
    check_next_ino(checker);
}
