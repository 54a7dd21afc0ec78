/*
 * Recalling destroyed items from how they came to be. The records that the last checkpoints merged stay in
 * the ring until they are overwritten, and so do the nodes that those checkpoints replaced. Going back from
 * the tail, the first version of a key that turns up is the one that the tree had, provided that no record is
 * skipped. So this ends at the first gap, and never brings back anything stale.
 *
 * A repair changes items without a record, and so erases the history before it.
 */
#include <string.h>

#include "fs/fsck/records.h"

struct history {
    struct checker *checker;
    size_t first_hazard; /* the tree's hazards start here */
    struct table items;  /* the newest version of each key that is wanted; it may be a deletion */
};

static bool is_wanted(const struct history *history, struct range keys)
{
    const struct checker *checker = history->checker;
    for (size_t i = history->first_hazard; i < checker->hazards.count; i++)
        if (ranges_meet(checker->hazards.at[i].keys, keys))
            return true;
    return false;
}

/* Free space is rebuilt anyway. */
static void consider(struct history *history, const struct item *item)
{
    const bool is_free_space = item->key.high == VOLUME_ID && key_type(item->key) == ITEM_FREE;
    if (!is_free_space && is_wanted(history, (struct range){item->key, item->key}) &&
        !omap_get(&history->items.items, item->key))
        table_put(&history->items, item);
}

static void read_record(struct history *history, const struct record *record)
{
    for (uint64_t at = 0; at < record->item_bytes;) {
        const struct item *item = (const void *)((const uint8_t *)record->items + at);
        consider(history, item);
        at += item_bytes(item);
    }
}

/* Returns whether all that is wanted of an old subtree is still there. `level` is above the node's own. */
static bool read_subtree(struct history *history, struct node_pointer pointer, struct range keys,
                         uint32_t level)
{
    struct checker *checker = history->checker;
    if (!is_wanted(history, keys))
        return true;
    struct disk_node *node = must_alloc_blocks(1);
    const bool valid = block_is_general(checker, pointer.block) &&
                       read_what_remains(checker->dev, pointer.block, 1, node) &&
                       node_is_valid(node, checker->view.volume_id, pointer) && node->level < level &&
                       !key_less(node_item(node, 0)->key, keys.first) &&
                       !key_less(keys.last, node_item(node, node->count - 1U)->key);
    const bool is_in_view = valid && node->level == 0 && blockset_has(&checker->used, pointer.block);
    if (valid)
        blockset_add(&checker->pinned, pointer.block);
    bool whole = valid;
    for (uint32_t i = 0; valid && !is_in_view && i < node->count; i++) {
        if (node->level == 0)
            consider(history, node_item(node, i));
        else
            whole &=
                read_subtree(history, node_child(node, i), range_of_child(node, i, keys.last), node->level);
    }
    free(node);
    return whole;
}

/* Lists this volume's records before the tail. */
static void list_past(const struct checker *checker, const struct records *ring, position_list *past)
{
    for (uint64_t offset = 0; offset < ring->blocks; offset++) {
        const struct journal_header *header = records_at(ring, offset);
        if (header->volume_id == checker->journal.volume_id &&
            header->number < checker->journal.tail.number && records_parse(ring, offset, &(struct record){0}))
            LIST_ADD(past, (struct journal_position){offset, header->number});
    }
    LIST_SORT(past, records_compare);
}

/* Returns whether it got back to an empty volume, or to a tree that has all the rest. */
static bool go_back(struct history *history, const struct records *ring, const position_list *past)
{
    struct checker *checker = history->checker;
    uint64_t number = checker->journal.tail.number - 1;
    for (size_t i = past->count; i-- > 0 && past->at[i].number == number; number--) {
        const uint64_t offset = past->at[i].offset;
        struct record record;
        /* Of two with one number, one never took effect. */
        if ((i > 0 && past->at[i - 1].number == number) || !records_parse(ring, offset, &record))
            break;
        read_record(history, &record);
        for (uint64_t block = offset; block < offset + records_length(ring, offset); block++)
            blockset_add(&checker->pinned, checker->journal.first_block + block % ring->blocks);
        const struct node_pointer root = record.state->root;
        if (number == 1 || (root.generation == number &&
                            read_subtree(history, root, (struct range){{0, 0}, KEY_MAX}, NODE_MAX_LEVEL + 1)))
            return true;
    }
    return false;
}

static bool is_known(struct checker *checker, const struct item *item)
{
    union item_copy copy;
    if (!view_get(&checker->view, item->key, &copy))
        return item_is_deleted(item);
    return copy.item.value_bytes == item->value_bytes && memcmp(&copy, item, item_bytes(item)) == 0;
}

/* Returns how many items the view lacked, or had a stale version of. */
static uint64_t restore(struct checker *checker, const struct table *items)
{
    uint64_t count = 0;
    struct omap_cursor cursor;
    for (const struct item *item = omap_first(&items->items, &cursor); item; item = omap_next(&cursor)) {
        if (omap_get(&checker->view.edits.items, item->key) || is_known(checker, item))
            continue; /* the journal is newer than any history */
        table_put(&checker->view.edits, item);
        count++;
    }
    return count;
}

void recall_history(struct checker *checker, size_t first_hazard)
{
    if (first_hazard == checker->hazards.count)
        return;
    struct history history = {.checker = checker, .first_hazard = first_hazard};
    struct records ring;
    position_list past = {0};
    records_load(&ring, checker->dev, checker->journal.first_block, checker->journal.blocks);
    list_past(checker, &ring, &past);
    const bool whole = go_back(&history, &ring, &past);
    const uint64_t count = restore(checker, &history.items);
    if (whole)
        checker->hazards.count = first_hazard;
    if (count > 0)
        report(checker, NOTICE, "%" PRIu64 " missing item%s recalled from older records and nodes%s", count,
               plural(count), whole ? ", and the tree is whole again" : "");
    table_clear(&history.items);
    free(past.at);
    records_free(&ring);
}
