#include "test/unit/entries.h"

#include <string.h>

struct plog_entry *entry_make(struct entry_recipe recipe)
{
    const struct plog_change *change = recipe.change.length > 0 ? &recipe.change : NULL;
    struct plog_entry header = {
        .ino = recipe.ino,
        .kind = (uint8_t)recipe.kind,
        .targets = (recipe.edit_bytes ? TARGET_METADATA : 0) | (change ? TARGET_CONTENT : 0) |
                   (recipe.ref.ino ? TARGET_REFERENCE : 0),
        .ref_count = recipe.ref.ino != 0,
        .edit_bytes = recipe.edit_bytes,
    };
    header.bytes = (uint32_t)plog_entry_bytes(&header, change);
    struct plog_entry *entry = must_zalloc(header.bytes);
    *entry = header;
    if (change)
        memcpy(entry + 1, change, sizeof(*change));
    const struct plog_parts parts = plog_entry_parts(entry);
    memcpy((void *)parts.refs, &recipe.ref, header.ref_count * sizeof(recipe.ref));
    memset((void *)parts.edits, (uint8_t)recipe.ino, recipe.edit_bytes);
    return entry;
}
