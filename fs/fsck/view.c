#include "fs/fsck/view.h"

#include <stdlib.h>
#include <string.h>

enum {
    READ_AHEAD_LEAVES = 64,
};

struct leaf leaf_describe(const struct disk_node *node)
{
    return (struct leaf){node_item(node, 0)->key, node_item(node, node->count - 1U)->key, node->self, 0};
}

bool view_add_leaf(struct view *view, const struct leaf *leaf)
{
    struct omap_cursor cursor;
    const struct leaf *next = omap_seek(&view->leaves, leaf->first, &cursor);
    if (next && !key_less(leaf->last, next->first))
        return false;
    struct leaf *copy = memcpy(must_alloc(sizeof(*leaf)), leaf, sizeof(*leaf));
    copy->rank = view->leaves.count;
    omap_put(&view->leaves, leaf->last, copy);
    return true;
}

void view_destroy(struct view *view)
{
    omap_clear(&view->leaves, free);
    table_clear(&view->edits);
    for (size_t i = 0; i < VIEW_SLOTS; i++)
        free(view->slots[i].node);
}

/* Reads the leaf under the cursor into its slot, and during a scan those that follow it too. */
static void read_leaves(struct view *view, const struct leaf *leaf, struct omap_cursor cursor)
{
    const struct leaf *batch[READ_AHEAD_LEAVES];
    struct dev_io ios[READ_AHEAD_LEAVES];
    const uint64_t first_rank = leaf->rank;
    const bool scanning = first_rank == view->next_rank || first_rank == 0;
    size_t count = 0;
    do {
        struct disk_node **node = &view->slots[leaf->rank % VIEW_SLOTS].node;
        *node = *node ? *node : must_alloc_blocks(1);
        ios[count] = (struct dev_io){DEV_READ, 1, leaf->pointer.block, *node, 0};
        batch[count++] = leaf;
        leaf = omap_next(&cursor);
    } while (scanning && count < READ_AHEAD_LEAVES && leaf && leaf->rank == first_rank + count);
    view->next_rank = first_rank + count;

    (void)dev_transfer(view->dev, ios, count);
    for (size_t i = 0; i < count; i++) {
        const bool good =
            ios[i].result == 0 && node_is_valid(ios[i].buffer, view->volume_id, batch[i]->pointer);
        view->slots[batch[i]->rank % VIEW_SLOTS].leaf = good ? batch[i] : NULL;
    }
}

static const struct item *seek_leaves(struct view *view, struct range range)
{
    struct omap_cursor cursor;
    const struct leaf *leaf = omap_seek(&view->leaves, range.first, &cursor);
    if (!leaf || key_less(range.last, leaf->first))
        return NULL;
    const size_t slot = leaf->rank % VIEW_SLOTS;
    if (view->slots[slot].leaf != leaf)
        read_leaves(view, leaf, cursor);
    if (view->slots[slot].leaf != leaf) {
        view->failure = -EIO;
        return NULL;
    }
    const struct disk_node *node = view->slots[slot].node;
    const uint32_t rank = key_less(leaf->first, range.first) ? node_rank(node, key_previous(range.first)) : 0;
    const struct item *item = node_item(node, rank);
    return key_less(range.last, item->key) ? NULL : item;
}

bool view_next(struct view *view, struct range *range, union item_copy *copy)
{
    while (view->failure == 0 && !key_less(range->last, range->first)) {
        struct omap_cursor cursor;
        const struct item *item = seek_leaves(view, *range);
        const struct item *edit = omap_seek(&view->edits.items, range->first, &cursor);
        if (edit && !key_less(item ? item->key : range->last, edit->key))
            item = edit;
        if (!item)
            break;
        range->first = key_next(item->key);
        if (!item_is_deleted(item)) {
            memcpy(copy->bytes, item, item_bytes(item));
            return true;
        }
    }
    return false;
}

bool view_get(struct view *view, struct key key, union item_copy *copy)
{
    return view_next(view, &(struct range){key, key}, copy);
}

bool view_read(struct view *view, struct key key, void *value, size_t bytes)
{
    union item_copy copy;
    const bool found = view_get(view, key, &copy);
    if (found)
        memcpy(value, value_of(&copy), bytes);
    else
        memset(value, 0, bytes);
    return found;
}

void view_update(struct view *view, struct key key, const void *value, size_t bytes)
{
    union item_copy copy;
    const uint64_t old_bytes = view_get(view, key, &copy) ? copy.item.value_bytes : 0;
    memcpy(copy.item.value, value, bytes);
    table_set(&view->edits, key, copy.item.value, max_u64(old_bytes, bytes));
}

uint64_t view_delete(struct view *view, struct range range)
{
    uint64_t count = 0;
    for (union item_copy copy; view_next(view, &range, &copy); count++)
        table_delete(&view->edits, copy.item.key);
    return count;
}
