#include "fs/fsck/blockset.h"

#include <stdlib.h>

#define WORD_BITS 64
#define PAGE_WORDS 512
#define PAGE_BITS ((uint64_t)PAGE_WORDS * WORD_BITS)

void blockset_init(struct blockset *set, uint64_t limit)
{
    set->limit = limit;
    set->pages = must_zalloc(divide_up(limit, PAGE_BITS) * sizeof(*set->pages));
}

void blockset_destroy(struct blockset *set)
{
    for (uint64_t i = 0; i < divide_up(set->limit, PAGE_BITS); i++)
        free(set->pages[i]);
    free(set->pages);
    *set = (struct blockset){0};
}

static uint64_t bit_of(uint64_t block)
{
    return UINT64_C(1) << block % WORD_BITS;
}

/* NULL where the page has never held a member. */
static uint64_t *word_of(const struct blockset *set, uint64_t block)
{
    assert(block < set->limit);
    uint64_t *page = set->pages[block / PAGE_BITS];
    return page ? &page[block % PAGE_BITS / WORD_BITS] : NULL;
}

bool blockset_has(const struct blockset *set, uint64_t block)
{
    const uint64_t *word = word_of(set, block);
    return word && (*word & bit_of(block));
}

void blockset_remove(struct blockset *set, uint64_t block)
{
    uint64_t *word = word_of(set, block);
    if (word)
        *word &= ~bit_of(block);
}

bool blockset_add(struct blockset *set, uint64_t block)
{
    if (blockset_has(set, block))
        return false;
    uint64_t **page = &set->pages[block / PAGE_BITS];
    if (!*page)
        *page = must_zalloc(PAGE_WORDS * sizeof(uint64_t));
    (*page)[block % PAGE_BITS / WORD_BITS] |= bit_of(block);
    return true;
}

/* The first block at or after `block` that is, or is not, a member; or else the limit. */
static uint64_t find(const struct blockset *set, uint64_t block, bool member)
{
    while (block < set->limit) {
        const uint64_t *word = word_of(set, block);
        if (!word && !member)
            return block;
        const uint64_t matches = word ? (member ? *word : ~*word) >> block % WORD_BITS : 0;
        if (matches)
            return min_u64(block + (uint64_t)__builtin_ctzll(matches), set->limit);
        block = round_up(block + 1, word ? WORD_BITS : PAGE_BITS);
    }
    return set->limit;
}

bool blockset_next_gap(const struct blockset *set, struct span *gap)
{
    gap->first = find(set, gap->end, false);
    gap->end = find(set, gap->first, true);
    return gap->first < gap->end;
}
