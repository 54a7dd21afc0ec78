/* The p-log, for people. */
#include <inttypes.h>
#include <stdlib.h>

#include "fs/core/commit.h"
#include "util/escape.h"

struct target_names {
    char text[sizeof("metadata,content,reference")];
};

static struct target_names name_targets(uint32_t targets)
{
    static const char *const words[] = {"metadata", "content", "reference"};
    struct target_names names = {"-"};
    int at = 0;
    for (uint32_t bit = 0; bit < ARRAY_COUNT(words); bit++)
        if (targets & 1u << bit)
            at += snprintf(names.text + at, sizeof(names.text) - (size_t)at, "%s%s", at > 0 ? "," : "",
                           words[bit]);
    return names;
}

static void print_change(FILE *out, const struct plog_change *change)
{
    if (change->kind != CHANGE_RESIZE && change->offset + change->length < FS_MAX_FILE_BYTES)
        (void)fprintf(out, " offset=%" PRIu64 " length=%" PRIu64, change->offset, change->length);
    (void)fprintf(out, " size=%" PRIu64, change->size);
}

/* The names that the entry makes. One that it removes is known only by its cursor. */
static void print_names(FILE *out, const struct plog_entry *entry)
{
    const uint8_t *edits = plog_entry_parts(entry).edits;
    for (uint64_t at = 0; at < entry->edit_bytes;) {
        const struct item *item = (const void *)(edits + at);
        at += item_bytes(item);
        if (key_type(item->key) != ITEM_ENTRY || item_is_deleted(item))
            continue;
        struct escaped name;
        const size_t skip = offsetof(struct disk_entry, name);
        (void)fprintf(
            out, " name=%s",
            escape_into(name.text, sizeof(name.text), item->value + skip, item->value_bytes - skip));
    }
}

static void print_step(FILE *out, const struct aim_step *step)
{
    const struct plog_entry *entry = step->entry;
    (void)fprintf(out, "%-10" PRIu64 " %-6u %-11s %-10" PRIu64 " %-7s %-26s %-26s", entry->seq, entry->worker,
                  op_kind_name(entry->kind), entry->ino, aim_verdict_name(step->verdict),
                  name_targets(entry->targets).text, name_targets(step->gap).text);
    if (entry->other != 0)
        (void)fprintf(out, " displaced=%" PRIu64, entry->other);
    if (entry->targets & TARGET_CONTENT)
        print_change(out, plog_entry_parts(entry).change);
    print_names(out, entry);
    (void)fputc('\n', out);
}

int fs_list_plog(struct fs *fs, FILE *out)
{
    (void)fprintf(out, "%-10s %-6s %-11s %-10s %-7s %-26s %-26s %s\n", "SEQ", "WORKER", "OPERATION", "INODE",
                  "VERDICT", "TARGETS", "IN_GAP", "DETAILS");
    fs_lock(fs);
    const uint64_t tail = plog_tail_seq(fs->plog);
    const size_t count = plog_head_seq(fs->plog) - tail;
    struct aim_step *steps = must_alloc(count * sizeof(*steps));
    for (size_t i = 0; i < count; i++)
        steps[i].entry = plog_entry_at(fs->plog, tail + 1 + i);
    const struct aim_world world = commit_world(fs);
    struct omap references = {0};
    aim_plan(steps, count, &world, &references);
    for (size_t i = 0; i < count; i++)
        print_step(out, &steps[i]);
    fs_unlock(fs);
    omap_clear(&references, NULL);
    free(steps);
    return ferror(out) ? -EIO : 0;
}
