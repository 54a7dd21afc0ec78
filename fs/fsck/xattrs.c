/* Checking an inode's extended attributes. Their values, ACLs included, mean nothing to the format. */
#include "fs/fsck/checker.h"
#include "util/escape.h"

enum {
    PIECE_BITS = 8, /* of the offset of an ITEM_XATTR_VALUE */
};

static struct range pieces_of(uint64_t ino, uint64_t slot)
{
    return (struct range){item_key(ino, ITEM_XATTR_VALUE, slot << PIECE_BITS),
                          item_key(ino, ITEM_XATTR_VALUE, ((slot + 1) << PIECE_BITS) - 1)};
}

static bool value_is_whole(struct checker *checker, struct range pieces, uint64_t bytes)
{
    uint64_t offset = key_offset(pieces.first);
    for (union item_copy copy; view_next(&checker->view, &pieces, &copy); bytes -= copy.item.value_bytes)
        if (bytes == 0 || key_offset(copy.item.key) != offset++ ||
            copy.item.value_bytes != min_u64(bytes, ITEM_MAX_VALUE_BYTES))
            return false;
    return bytes == 0;
}

/* `seen` holds the names before this one, each as two hashes. Returns whether the attribute stays. */
static bool check_attribute(struct checker *checker, const struct item *item, struct omap *seen)
{
    const struct disk_xattr *xattr = (const void *)item->value;
    const size_t name_bytes = item->value_bytes - offsetof(struct disk_xattr, name);
    const struct range pieces = pieces_of(item->key.high, key_offset(item->key));
    const struct key identity = {name_hash(0, xattr->name, name_bytes),
                                 name_hash(1, xattr->name, name_bytes)};
    const bool whole = value_is_whole(checker, pieces, xattr->value_bytes);
    if (whole && !omap_put(seen, identity, checker))
        return true;

    struct escaped name;
    report_inode(checker, DESTROYING, item->key.high, "its attribute %s %s; remove that",
                 escape_into(name.text, sizeof(name.text), xattr->name, name_bytes),
                 whole ? "has a second value" : "is damaged");
    view_delete(&checker->view, pieces);
    table_delete(&checker->view.edits, item->key);
    return false;
}

static uint64_t delete_nameless_values(struct checker *checker, uint64_t ino)
{
    uint64_t count = 0;
    struct range range = range_of_type(ino, ITEM_XATTR_VALUE);
    for (union item_copy copy; view_next(&checker->view, &range, &copy);) {
        const uint64_t slot = key_offset(copy.item.key) >> PIECE_BITS;
        if (!view_get(&checker->view, item_key(ino, ITEM_XATTR, slot), &copy))
            count += view_delete(&checker->view, pieces_of(ino, slot)) > 0;
        range.first = key_next(pieces_of(ino, slot).last);
    }
    return count;
}

void xattrs_check(struct checker *checker, uint64_t ino, struct disk_inode *inode)
{
    struct omap seen = {0};
    bool has_any = false;
    struct range range = range_of_type(ino, ITEM_XATTR);
    for (union item_copy copy; view_next(&checker->view, &range, &copy);)
        has_any |= check_attribute(checker, &copy.item, &seen);
    omap_clear(&seen, NULL);

    const uint64_t nameless = delete_nameless_values(checker, ino);
    if (nameless > 0)
        report_inode(checker, DESTROYING, ino,
                     "it has %" PRIu64 " attribute value%s without a name; remove %s", nameless,
                     plural(nameless), pronoun(nameless));
    else if (hazard_meets(checker, range_of_type(ino, ITEM_XATTR), true))
        report_inode(checker, NOTICE, ino, "it may have lost extended attributes or an ACL");
    if (has_any && !(inode->flags & INODE_HAS_XATTRS)) {
        report_inode(checker, MENDABLE, ino,
                     "it has extended attributes, but is marked as having none; correct that");
        inode->flags |= INODE_HAS_XATTRS;
    }
}
