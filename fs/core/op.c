#include "fs/core/op.h"

#include <stdlib.h>
#include <string.h>

#include "fs/core/background.h"
#include "fs/core/budget.h"
#include "fs/core/file.h"
#include "fs/core/inode.h"
#include "fs/core/orphan.h"
#include "util/fault.h"

struct op *ops_create(struct fs *fs, uint32_t workers)
{
    struct op *ops = must_zalloc(workers * sizeof(*ops));
    for (uint32_t i = 0; i < workers; i++) {
        ops[i].fs = fs;
        ops[i].references = must_alloc(OP_MAX_REFERENCES * sizeof(*ops[i].references));
        ops[i].edits = must_alloc(OP_MAX_EDIT_BYTES);
        ops[i].entry = must_alloc(PLOG_MAX_ENTRY_BYTES);
    }
    return ops;
}

void ops_destroy(struct op *ops, uint32_t workers)
{
    for (uint32_t i = 0; i < workers; i++) {
        free(ops[i].references);
        free(ops[i].edits);
        free(ops[i].entry);
    }
    free(ops);
}

struct op *op_begin(struct fs *fs, const struct fs_request *request, struct fs_answer *answer)
{
    assert(request->call.worker < fs->region->layout.workers);
    struct op *op = &fs->ops[request->call.worker];
    op->request = request;
    op->answer = answer;
    op->last_step = true;
    op->begun = false;
    return op;
}

/* ---- Planning ---- */

static struct item *own_edit(const struct op *op, struct key key)
{
    struct item *last = NULL;
    for (uint32_t at = 0; at < op->header.edit_bytes;) {
        struct item *item = (void *)(op->edits + at);
        if (key_equal(item->key, key))
            last = item;
        at += (uint32_t)item_bytes(item);
    }
    return last;
}

int op_get(struct op *op, struct key key, const struct item **found)
{
    *found = own_edit(op, key);
    if (!*found)
        return store_get(&op->fs->store, key, found);
    return item_is_deleted(*found) ? -ENOENT : 0;
}

static struct item *room_for_edit(struct op *op, struct key key, uint64_t value_bytes)
{
    struct item *item = own_edit(op, key);
    if (item && item_bytes(item) == item_size(value_bytes))
        return item;
    item = (void *)(op->edits + op->header.edit_bytes);
    op->header.edit_bytes += (uint32_t)item_size(value_bytes);
    assert(op->header.edit_bytes <= OP_MAX_EDIT_BYTES);
    op->header.targets |= TARGET_METADATA;
    return item;
}

void op_put(struct op *op, struct key key, const void *value, uint64_t bytes)
{
    item_make(room_for_edit(op, key, bytes), key, value, bytes);
}

void op_delete(struct op *op, struct key key)
{
    item_make_deletion(room_for_edit(op, key, 0), key);
}

void op_put_long(struct op *op, struct key first, const void *value, uint64_t bytes)
{
    for (uint64_t at = 0; at < bytes; at += ITEM_MAX_VALUE_BYTES, first = key_next(first))
        op_put(op, first, (const uint8_t *)value + at, min_u64(bytes - at, ITEM_MAX_VALUE_BYTES));
}

int long_value_read(struct fs *fs, struct key first, void *value, uint64_t bytes)
{
    for (uint64_t at = 0; at < bytes; at += ITEM_MAX_VALUE_BYTES, first = key_next(first)) {
        const uint64_t part = min_u64(bytes - at, ITEM_MAX_VALUE_BYTES);
        const struct item *item = NULL;
        const int result = store_get(&fs->store, first, &item);
        if (result != 0 || item->value_bytes != part)
            return result == -EIO ? result : -EUCLEAN;
        memcpy((uint8_t *)value + at, item->value, part);
    }
    return 0;
}

void op_set_change(struct op *op, const struct plog_change *change)
{
    op->change = *change;
    op->header.targets |= TARGET_CONTENT;
}

void op_reference(struct op *op, uint64_t ino, uint64_t taken, uint64_t dropped)
{
    assert(op->reference_count < OP_MAX_REFERENCES);
    op->references[op->reference_count++] = (struct reference_change){ino, taken, dropped};
    op->header.targets |= TARGET_REFERENCE;
}

struct planning {
    struct op *op;
    op_planner *plan;
};

static int plan_afresh(void *context)
{
    const struct planning *planning = context;
    struct op *op = planning->op;
    op->header = (struct plog_entry){
        .unique = op->request->call.unique,
        .ino = op->request->ino,
        .kind = (uint8_t)op->request->kind,
        .worker = (uint8_t)op->request->call.worker,
        .flags = op->last_step ? 0 : ENTRY_PARTIAL,
    };
    op->change = (struct plog_change){0};
    op->growth = GROWTH_NONE;
    op->reference_count = 0;
    clock_gettime(CLOCK_REALTIME, &op->now);
    return planning->plan(op);
}

/* ---- Logging ---- */

static int compare_references(const void *a, const void *b)
{
    const uint64_t first = ((const struct reference_change *)a)->ino;
    const uint64_t second = ((const struct reference_change *)b)->ino;
    return (first > second) - (first < second);
}

/* One request can name an inode many times. Returns the number of distinct ones. */
static uint32_t count_references(struct op *op, struct plog_ref *refs)
{
    if (op->reference_count > 1)
        qsort(op->references, op->reference_count, sizeof(*op->references), compare_references);
    uint32_t count = 0;
    for (uint32_t i = 0; i < op->reference_count; i++) {
        const struct reference_change *change = &op->references[i];
        if (count == 0 || refs[count - 1].ino != change->ino)
            refs[count++] = (struct plog_ref){change->ino, refs_get(op->fs->refs, change->ino)};
        refs[count - 1].count =
            refs_subtract(refs_add(refs[count - 1].count, change->taken), change->dropped);
    }
    return count;
}

static void assemble(struct op *op)
{
    struct plog_entry *entry = op->entry;
    const struct plog_change *change = op->header.targets & TARGET_CONTENT ? &op->change : NULL;
    *entry = op->header;
    if (change) {
        uint32_t *crcs = mempcpy(entry + 1, change, sizeof(*change));
        const uint32_t crc_count = plog_change_crc_count(change);
        if (crc_count > 0)
            memcpy(crcs, op->crcs, crc_count * sizeof(*crcs));
        crcs[crc_count] = 0; /* the padding, if there is any */
    }
    entry->ref_count = count_references(op, (struct plog_ref *)plog_entry_parts(entry).refs);
    memcpy((void *)plog_entry_parts(entry).edits, op->edits, entry->edit_bytes);
    entry->bytes = (uint32_t)plog_entry_bytes(entry, change);
}

/*
 * Files must stay readable while the device refuses writes. A reference that cannot be logged cannot be
 * counted exactly once, so it is taken for good, and none is dropped.
 */
static int pin_references(const struct op *op)
{
    for (uint32_t i = 0; i < op->reference_count; i++)
        if (op->references[i].taken > 0)
            refs_set(op->fs->refs, op->references[i].ino, REFS_UNKNOWN);
    return 0;
}

int op_run(struct op *op, op_planner *plan)
{
    struct fs *fs = op->fs;
    struct admission admission = {.begun = op->begun};
    int result = -EAGAIN;
    while (result == -EAGAIN) {
        result = store_run_unbroken(&fs->store, plan_afresh, &(struct planning){op, plan});
        if (result != 0 || op->header.targets == 0)
            return result;
        assemble(op);
        if (op->header.targets == TARGET_REFERENCE && budget_log_is_stuck(fs, op->entry))
            return pin_references(op);
        result = budget_admit(fs, op->entry, op->growth, &admission);
    }
    if (result != 0)
        return result;
    FAULT_POINT("op.planned");
    fs_source_verify(op->request->source);
    plog_append(fs->plog, op->entry, op->request->data);
    FAULT_POINT("op.logged");
    op_apply(fs, op->entry, op->entry->targets);
    op->begun = true;
    FAULT_POINT("op.applied");
    background_nudge(fs);
    return 0;
}

/* ---- Applying ---- */

static void apply_metadata(struct fs *fs, const struct plog_entry *entry)
{
    table_put_all(&fs->store.open, plog_entry_parts(entry).edits, entry->edit_bytes);
    struct backlog *backlog = backlog_open(fs);
    backlog->metadata_seq = entry->seq;
    backlog->inodes += entry->kind == OP_CREATE;
    backlog_seal(fs);
    if (entry->flags & ENTRY_ORPHANS)
        orphan_add(fs, entry->other);
    if (entry->flags & ENTRY_REPLACES) {
        file_urge(fs, entry->ino);
        if (entry->other != 0 && !(entry->flags & ENTRY_ORPHANS))
            file_urge(fs, entry->other);
    }
}

static void apply_references(struct fs *fs, const struct plog_entry *entry)
{
    const struct plog_ref *refs = plog_entry_parts(entry).refs;
    for (uint32_t i = 0; i < entry->ref_count; i++) {
        refs_set(fs->refs, refs[i].ino, refs[i].count);
        if (refs[i].count == 0)
            orphan_release(fs, refs[i].ino);
    }
}

void op_apply(struct fs *fs, const struct plog_entry *entry, uint32_t targets)
{
    if (targets & TARGET_CONTENT)
        file_apply(fs, entry);
    if (targets & TARGET_METADATA)
        apply_metadata(fs, entry);
    if (targets & TARGET_REFERENCE)
        apply_references(fs, entry);
}
