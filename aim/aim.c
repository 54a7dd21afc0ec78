#include "aim/aim.h"

static bool is_referenced(uint64_t ino, const struct aim_world *world, const struct omap *references)
{
    const struct plog_ref *last = omap_get(references, (struct key){0, ino});
    return last ? last->count > 0 : world->is_referenced(world->context, ino);
}

static bool content_in_gap(const struct plog_entry *entry, const struct aim_world *world,
                           const struct omap *references)
{
    if (!(entry->targets & TARGET_CONTENT))
        return false;
    const struct aim_file file = world->file(world->context, entry->ino);
    return entry->seq > file.content_seq && (!file.gone || is_referenced(entry->ino, world, references));
}

static bool metadata_in_gap(const struct plog_entry *entry, const struct aim_world *world)
{
    return (entry->targets & TARGET_METADATA) && entry->seq > world->metadata_seq;
}

static bool reference_in_gap(const struct plog_entry *entry, const struct aim_world *world,
                             const struct omap *references)
{
    const struct plog_ref *refs = plog_entry_parts(entry).refs;
    for (uint32_t i = 0; i < entry->ref_count; i++)
        if (is_referenced(refs[i].ino, world, references))
            return true;
    return false;
}

void aim_plan(struct aim_step *steps, size_t count, const struct aim_world *world, struct omap *references)
{
    for (size_t i = 0; i < count; i++) {
        const struct plog_ref *refs = plog_entry_parts(steps[i].entry).refs;
        for (uint32_t j = 0; j < steps[i].entry->ref_count; j++)
            omap_put(references, (struct key){0, refs[j].ino}, (void *)&refs[j]);
    }
    for (size_t i = 0; i < count; i++) {
        const struct plog_entry *entry = steps[i].entry;
        const uint32_t gap = (metadata_in_gap(entry, world) ? TARGET_METADATA : 0) |
                             (content_in_gap(entry, world, references) ? TARGET_CONTENT : 0) |
                             (reference_in_gap(entry, world, references) ? TARGET_REFERENCE : 0);
        steps[i].gap = gap;
        steps[i].verdict = gap == 0 ? AIM_IGNORE : gap == entry->targets ? AIM_ACT : AIM_MODIFY;
    }
}

bool aim_is_spent(const struct plog_entry *entry, const struct aim_world *world)
{
    return !metadata_in_gap(entry, world) && !content_in_gap(entry, world, &(struct omap){0});
}

const char *aim_verdict_name(enum aim_verdict verdict)
{
    return verdict == AIM_IGNORE ? "ignore" : verdict == AIM_ACT ? "act" : "modify";
}
