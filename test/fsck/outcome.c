#include "test/fsck/outcome.h"

#include <stdlib.h>

#include "test/fsck/tour.h"

static void run_into(struct outcome *outcome, struct dev *dev, struct check_options options)
{
    struct error error;
    memset(outcome, 0, sizeof(*outcome));
    options.out = fmemopen(outcome->text, sizeof(outcome->text) - 1, "w");
    require_that(options.out);
    fputc('\n', options.out);
    outcome->status = check_volume(dev, &options, &outcome->result, &error);
    if (outcome->status != 0)
        fputs(error.text, options.out);
    fclose(options.out);
}

const struct outcome *run_checker(struct dev *dev, struct check_options options)
{
    static struct outcome outcome;
    run_into(&outcome, dev, options);
    return &outcome;
}

void require_said(const struct outcome *outcome, const char *text)
{
    require(strstr(outcome->text, text), "fsck did not say '%s', but:%s", text, outcome->text);
}

static const struct check_result *require_sound_after(struct dev *dev, const char *history)
{
    static struct outcome outcome;
    run_into(&outcome, dev, (struct check_options){0});
    require(outcome.status == 0 && outcome.result.problems == 0, "the volume is not sound:%s\nafter:%s",
            outcome.text, history);
    return &outcome.result;
}

void require_sound(struct dev *dev)
{
    require_sound_after(dev, " no repair");
}

const struct outcome *require_repair(struct dev *dev)
{
    const struct outcome *outcome = run_checker(dev, (struct check_options){.mode = CHECK_REPAIR});
    require(outcome->status == 0, "the repair failed:%s", outcome->text);
    require_eq(outcome->result.repaired, outcome->result.problems > 0);
    require_eq(sim_dev_counts(dev).unflushed_blocks, 0);
    tour_device(dev, require_sound_after(dev, outcome->text));
    return outcome;
}

void require_found_and_repaired(struct dev *dev, const char *text, enum cost cost)
{
    const uint64_t writes = sim_dev_counts(dev).writes;
    const struct outcome *outcome = run_checker(dev, (struct check_options){0});
    require_said(outcome, text);
    require(outcome->result.problems > 0 && (outcome->result.losses > 0) == (cost == LOSSY),
            "%" PRIu64 " problems, %" PRIu64 " losses:%s", outcome->result.problems, outcome->result.losses,
            outcome->text);
    require_eq(sim_dev_counts(dev).writes, writes);

    struct dev *preened = sim_dev_clone(dev);
    outcome = run_checker(preened, (struct check_options){.mode = CHECK_PREEN});
    require_eq(outcome->result.repaired, cost == FREE);
    require_eq(sim_dev_counts(preened).writes > writes, cost == FREE);
    dev_close(preened);

    require_said(require_repair(dev), text);
}

struct table list_items(struct dev *dev)
{
    struct store store;
    struct error error;
    store_init(&store, dev, MIB);
    guard_lock(&store.guard);
    require(store_open(&store, &(struct store_opening){.read_only = true}, &error) == 0, "%s", error.text);
    struct table items = {0};
    const struct item *item = NULL;
    int result;
    for (struct key from = {0}; (result = store_seek(&store, from, KEY_MAX, &item)) == 0;
         from = key_next(item->key))
        if (item->key.high != VOLUME_ID || key_type(item->key) != ITEM_FREE)
            table_put(&items, item);
    require_eq(result, -ENOENT);
    guard_unlock(&store.guard);
    store_destroy(&store);
    return items;
}

bool items_equal(const struct item *a, const struct item *b)
{
    return a && b && a->value_bytes == b->value_bytes && memcmp(a, b, item_bytes(a)) == 0;
}

bool has_items(struct dev *dev, const struct table *items)
{
    struct table found = list_items(dev);
    bool same = found.items.count == items->items.count;
    struct omap_cursor cursor;
    for (const struct item *item = omap_first(&items->items, &cursor); item; item = omap_next(&cursor))
        same = same && items_equal(item, omap_get(&found.items, item->key));
    table_clear(&found);
    return same;
}

static uint64_t find_name(const struct table *items, uint64_t directory, const char *name, size_t bytes)
{
    struct omap_cursor cursor;
    for (const struct item *item = omap_seek(&items->items, item_key(directory, ITEM_ENTRY, 0), &cursor);
         item && key_less(item->key, item_key(directory, ITEM_NAME, 0)); item = omap_next(&cursor)) {
        const struct disk_entry *entry = (const void *)item->value;
        if (item->value_bytes == offsetof(struct disk_entry, name) + bytes &&
            memcmp(entry->name, name, bytes) == 0)
            return entry->ino;
    }
    return 0;
}

uint64_t find_path(struct dev *dev, const char *path)
{
    struct table items = list_items(dev);
    uint64_t ino = ROOT;
    for (size_t bytes; (bytes = strcspn(path, "/")) > 0; path += bytes + (path[bytes] == '/'))
        ino = find_name(&items, ino, path, bytes);
    table_clear(&items);
    return ino;
}

void fill_block(struct dev *dev, uint64_t block, int byte)
{
    void *bytes = memset(must_alloc_blocks(1), byte, BLOCK_BYTES);
    require_eq(dev_write(dev, block, 1, bytes), 0);
    require_eq(dev_flush(dev), 0);
    free(bytes);
}

void forget_history(struct dev *dev)
{
    struct editor editor;
    editor_open(&editor, dev);
    const struct journal journal = editor.store.journal;
    for (uint64_t i = journal_used_blocks(&journal); i < journal.blocks; i++) {
        const uint64_t block = journal.first_block + (journal.tail.offset + i) % journal.blocks;
        if (sim_dev_is_written(dev, block))
            fill_block(dev, block, 0);
    }
    editor_close(&editor, false);
}
