/* The whole journal in memory, for when it cannot simply be followed from its tail. */
#pragma once

#include "fs/fsck/checker.h"
#include "fs/store/record.h"

struct records {
    uint8_t *bytes; /* twice over, so that a record that wraps can be read straight through */
    uint64_t blocks;
    bool whole; /* every block could be read */
};

void records_load(struct records *ring, struct dev *dev, uint64_t first_block, uint64_t blocks);
void records_free(struct records *ring);

static inline const struct journal_header *records_at(const struct records *ring, uint64_t offset)
{
    return (const void *)(ring->bytes + offset * BLOCK_BYTES);
}

/* The length that a header claims, or 0 if it is no header or the length cannot be right. */
uint64_t records_length(const struct records *ring, uint64_t offset);

/* Whether an intact, well-formed record starts there, of whichever volume. */
bool records_parse(const struct records *ring, uint64_t offset, struct record *record);

typedef LIST(struct journal_position) position_list;

/* For sorting such a list by number. */
int records_compare(const void *a, const void *b);

/* Records that follow one checkpoint all have its root. */
static inline bool same_root(const struct disk_state *a, const struct disk_state *b)
{
    return a->root.block == b->root.block && a->root.generation == b->root.generation;
}
