/* P-log entries made by hand, for testing the p-log and AIM without the core. */
#pragma once

#include "plog/entry.h"

/* An entry has the targets for which it has a section: a change with a length, a reference, or edits. */
struct entry_recipe {
    enum op_kind kind;
    uint64_t ino;
    struct plog_change change;
    struct plog_ref ref;
    uint32_t edit_bytes; /* a multiple of 8 */
};

/* Neither numbered nor sealed. The caller frees it. */
struct plog_entry *entry_make(struct entry_recipe recipe);
