#include "fs/store/item.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "fs/store/map.h"
#include "util/crc.h"

#define NAME_MAX_BYTES 255

uint64_t item_make(struct item *item, struct key key, const void *value, uint64_t value_bytes)
{
    assert(value_bytes <= ITEM_MAX_VALUE_BYTES);
    const uint64_t bytes = item_size(value_bytes);
    if (value_bytes > 0) {
        memset((uint8_t *)item + bytes - 8, 0, 8);
        memcpy(item->value, value, value_bytes);
    }
    *item = (struct item){.value_bytes = (uint16_t)value_bytes, .key = key};
    seal_set(item, bytes);
    return bytes;
}

uint64_t item_make_deletion(struct item *item, struct key key)
{
    *item = (struct item){.flags = ITEM_DELETED, .key = key};
    seal_set(item, sizeof(*item));
    return sizeof(*item);
}

bool item_is_intact(const struct item *item, uint64_t room)
{
    return room >= sizeof(*item) && item_bytes(item) <= min_u64(room, ITEM_MAX_BYTES) &&
           seal_holds(item, item_bytes(item));
}

static bool type_is_valid(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
           S_ISFIFO(mode) || S_ISSOCK(mode);
}

static bool inode_is_valid(const struct item *item)
{
    const struct disk_inode *inode = (const void *)item->value;
    return item->value_bytes >= sizeof(*inode) && type_is_valid(inode->mode) &&
           inode->atime_ns < NS_PER_SECOND && inode->mtime_ns < NS_PER_SECOND &&
           inode->ctime_ns < NS_PER_SECOND &&
           (!S_ISLNK(inode->mode) || inode->symlink_bytes <= SYMLINK_MAX_BYTES) &&
           (!S_ISDIR(inode->mode) || inode->directory.next_cursor <= KEY_MAX_OFFSET);
}

/* The value is `header_bytes` of anything, then a name. */
static bool ends_in_name(const struct item *item, size_t header_bytes)
{
    return item->value_bytes > header_bytes && item->value_bytes - header_bytes <= NAME_MAX_BYTES &&
           !memchr(item->value + header_bytes, 0, item->value_bytes - header_bytes);
}

static bool value_is_valid(const struct item *item)
{
    const void *value = item->value;
    const uint64_t offset = key_offset(item->key);
    switch (key_type(item->key)) {
    case ITEM_INODE:
        return inode_is_valid(item);
    case ITEM_CONTENT:
        return item->value_bytes >= sizeof(struct disk_content) &&
               ((const struct disk_content *)value)->size <= FILE_MAX_BYTES;
    case ITEM_XATTR:
        return ends_in_name(item, offsetof(struct disk_xattr, name)) && offset < KEY_MAX_OFFSET >> 8 &&
               ((const struct disk_xattr *)value)->value_bytes <= XATTR_MAX_BYTES;
    case ITEM_ENTRY:
        return ends_in_name(item, offsetof(struct disk_entry, name)) &&
               type_is_valid((uint32_t)((const struct disk_entry *)value)->type << 12);
    case ITEM_NAME:
        return item->value_bytes > 0 && item->value_bytes % sizeof(uint64_t) == 0;
    case ITEM_MAP:
        return offset <= FILE_MAX_BYTES / (WINDOW_BLOCKS * BLOCK_BYTES) &&
               map_is_valid(value, item->value_bytes);
    case ITEM_FREE:
        return item->value_bytes == sizeof(uint64_t) && *(const uint64_t *)value > 0 &&
               *(const uint64_t *)value <= minus_or_zero(offset, HEADER_BLOCKS);
    default:
        return true; /* bytes of any shape, or a type that a compatible feature has added */
    }
}

bool item_is_valid(const struct item *item, uint64_t room)
{
    if (!item_is_intact(item, room) || key_equal(item->key, KEY_MAX))
        return false;
    return item->flags == 0 ? value_is_valid(item) : item->flags == ITEM_DELETED && item->value_bytes == 0;
}

bool items_are_valid(const void *items, uint64_t bytes)
{
    for (uint64_t at = 0; at < bytes;) {
        const struct item *item = (const void *)((const uint8_t *)items + at);
        if (!item_is_valid(item, bytes - at))
            return false;
        at += item_bytes(item);
    }
    return true;
}

const struct item *item_verified(const struct item *item)
{
    seal_verify(item, min_u64(item_bytes(item), ITEM_MAX_BYTES), "an item");
    return item;
}

uint64_t name_hash(uint64_t volume_id, const char *name, size_t bytes)
{
    return XXH3_64bits_withSeed(name, bytes, volume_id) & KEY_MAX_OFFSET;
}

/* ---- Tables ---- */

static void table_adopt(struct table *table, struct key key, struct item *item)
{
    struct item *old = omap_put(&table->items, key, item);
    table->bytes += item_bytes(item) - (old ? item_bytes(old) : 0);
    free(old);
}

void table_put(struct table *table, const struct item *item)
{
    table_adopt(table, item->key, memcpy(must_alloc(item_bytes(item)), item, item_bytes(item)));
}

void table_put_all(struct table *table, const void *items, uint64_t bytes)
{
    for (uint64_t at = 0; at < bytes;) {
        const struct item *item = (const void *)((const uint8_t *)items + at);
        table_put(table, item);
        at += item_bytes(item);
    }
}

void table_set(struct table *table, struct key key, const void *value, uint64_t value_bytes)
{
    struct item *item = must_alloc(item_size(value_bytes));
    item_make(item, key, value, value_bytes);
    table_adopt(table, key, item);
}

void table_delete(struct table *table, struct key key)
{
    struct item *item = must_alloc(sizeof(*item));
    item_make_deletion(item, key);
    table_adopt(table, key, item);
}

void table_absorb(struct table *table, struct table *newer)
{
    if (table->items.count == 0) {
        *table = *newer;
    } else {
        struct omap_cursor cursor;
        for (struct item *item = omap_first(&newer->items, &cursor); item; item = omap_next(&cursor))
            table_adopt(table, cursor.key, item);
        omap_clear(&newer->items, NULL);
    }
    *newer = (struct table){0};
}

void table_clear(struct table *table)
{
    omap_clear(&table->items, free);
    table->bytes = 0;
}
