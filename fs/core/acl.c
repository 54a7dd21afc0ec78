#include "fs/core/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>
#include <string.h>

#include "fs/core/xattr.h"

enum {
    MAX_ENTRIES = 4000, /* so that one p-log entry holds both ACLs of a new directory */
    CLASSES = 3,        /* other, group and owner, in the order of the mode's bits */
    CLASS_BITS = 3,
    CLASS_MASK = 07,
};

struct acl {
    uint32_t bytes;
    uint16_t *classes[CLASSES]; /* the permissions that the mode mirrors */
    struct {
        struct posix_acl_xattr_header header;
        struct posix_acl_xattr_entry entries[MAX_ENTRIES];
    } value;
};

bool acl_is_named(const char *xattr_name)
{
    return strcmp(xattr_name, XATTR_NAME_POSIX_ACL_ACCESS) == 0 ||
           strcmp(xattr_name, XATTR_NAME_POSIX_ACL_DEFAULT) == 0;
}

static uint32_t entry_count(const struct acl *acl)
{
    return (acl->bytes - sizeof(acl->value.header)) / sizeof(acl->value.entries[0]);
}

static bool says_more_than_mode(const struct acl *acl)
{
    return entry_count(acl) > CLASSES;
}

static int parse(struct acl *acl)
{
    if (acl->bytes < sizeof(acl->value.header) || acl->value.header.a_version != POSIX_ACL_XATTR_VERSION ||
        (acl->bytes - sizeof(acl->value.header)) % sizeof(acl->value.entries[0]) != 0)
        return -EINVAL;
    memset(acl->classes, 0, sizeof(acl->classes));
    for (uint32_t i = 0; i < entry_count(acl); i++) {
        struct posix_acl_xattr_entry *entry = &acl->value.entries[i];
        if (entry->e_tag == ACL_OTHER)
            acl->classes[0] = &entry->e_perm;
        else if (entry->e_tag == ACL_MASK || (entry->e_tag == ACL_GROUP_OBJ && !acl->classes[1]))
            acl->classes[1] = &entry->e_perm;
        else if (entry->e_tag == ACL_USER_OBJ)
            acl->classes[2] = &entry->e_perm;
    }
    return acl->classes[0] && acl->classes[1] && acl->classes[2] ? 0 : -EINVAL;
}

static int load(struct fs *fs, const struct inode *inode, const char *name, struct acl *acl)
{
    const int result = xattr_read(fs, inode, name, &acl->value, sizeof(acl->value), &acl->bytes);
    return result != 0 ? result : parse(acl);
}

static uint32_t mode_from(const struct acl *acl, uint32_t mode)
{
    mode &= ~(uint32_t)ACCESSPERMS;
    for (uint32_t i = 0; i < CLASSES; i++)
        mode |= (uint32_t)(*acl->classes[i] & CLASS_MASK) << (i * CLASS_BITS);
    return mode;
}

static void take_mode(struct acl *acl, uint32_t mode)
{
    for (uint32_t i = 0; i < CLASSES; i++)
        *acl->classes[i] = mode >> (i * CLASS_BITS) & CLASS_MASK;
}

int acl_set(struct op *op, struct inode *inode)
{
    const struct fs_request *request = op->request;
    struct acl acl;
    if (request->length > sizeof(acl.value))
        return -ENOSPC;
    acl.bytes = (uint32_t)request->length;
    if (acl.bytes > 0)
        memcpy(&acl.value, request->data, acl.bytes);
    int result = parse(&acl);
    if (result != 0)
        return result;
    if (strcmp(request->name, XATTR_NAME_POSIX_ACL_DEFAULT) == 0)
        return S_ISDIR(inode->disk.mode) ? xattr_set(op, inode, request->name, &acl.value, acl.bytes, 0)
                                         : -EACCES;

    inode->disk.mode = mode_from(&acl, inode->disk.mode);
    if (request->flags & FS_DROP_SETID)
        inode->disk.mode &= ~(uint32_t)S_ISGID;
    if (says_more_than_mode(&acl))
        return xattr_set(op, inode, request->name, &acl.value, acl.bytes, 0);
    result = xattr_remove(op, inode, request->name);
    return result == -ENODATA ? 0 : result;
}

int acl_follow_mode(struct op *op, struct inode *inode)
{
    struct acl acl;
    const int result = load(op->fs, inode, XATTR_NAME_POSIX_ACL_ACCESS, &acl);
    if (result != 0)
        return result == -ENODATA ? 0 : result;
    take_mode(&acl, inode->disk.mode);
    return xattr_set(op, inode, XATTR_NAME_POSIX_ACL_ACCESS, &acl.value, acl.bytes, 0);
}

int acl_inherit(struct op *op, const struct inode *parent, struct inode *inode)
{
    struct acl acl;
    const int result = load(op->fs, parent, XATTR_NAME_POSIX_ACL_DEFAULT, &acl);
    if (result == -ENODATA)
        inode->disk.mode &= ~(op->request->umask & ACCESSPERMS);
    if (result != 0)
        return result == -ENODATA ? 0 : result;

    uint64_t slot = 0;
    if (S_ISDIR(inode->disk.mode))
        xattr_put(op, inode, slot++, XATTR_NAME_POSIX_ACL_DEFAULT, &acl.value, acl.bytes);
    inode->disk.mode &= mode_from(&acl, inode->disk.mode);
    take_mode(&acl, inode->disk.mode);
    if (says_more_than_mode(&acl))
        xattr_put(op, inode, slot, XATTR_NAME_POSIX_ACL_ACCESS, &acl.value, acl.bytes);
    return 0;
}
