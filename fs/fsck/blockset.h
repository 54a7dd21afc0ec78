/* A set of block numbers: a bitmap in pages, of which only those that ever held a member take memory. */
#pragma once

#include "util/base.h"

struct blockset {
    uint64_t **pages;
    uint64_t limit; /* every member is below this */
};

struct span {
    uint64_t first;
    uint64_t end;
};

void blockset_init(struct blockset *set, uint64_t limit);
void blockset_destroy(struct blockset *set);

bool blockset_has(const struct blockset *set, uint64_t block);
void blockset_remove(struct blockset *set, uint64_t block);

/* Returns false if the block was a member already. */
bool blockset_add(struct blockset *set, uint64_t block);

/* Moves `gap` to the next longest run of non-members at or after gap->end. Returns false if there is none. */
bool blockset_next_gap(const struct blockset *set, struct span *gap);
