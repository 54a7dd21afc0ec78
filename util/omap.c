#include "util/omap.h"

#include <stdlib.h>
#include <string.h>

#include "util/log.h"

enum {
    PAGE_SLOTS = 64,
    FIRST_SLOTS = 4, /* most maps stay tiny */
};

struct slot {
    struct key key;
    void *value;
    uint64_t check;
};

/* The index is a page too: slot i points to the page of the keys from its own up to that of slot i + 1. */
struct omap_page {
    uint32_t count;
    uint32_t capacity;
    uint64_t check;
    struct slot slots[];
};

/* Cheaper than a CRC, and any change to one word changes it. */
static uint64_t mix(uint64_t a, uint64_t b, uint64_t c)
{
    return ~(a * UINT64_C(0x9e3779b97f4a7c15) + b * UINT64_C(0xc2b2ae3d27d4eb4f) +
             c * UINT64_C(0x165667b19e3779f9));
}

static void must_match(uint64_t stored, uint64_t computed)
{
    if (stored != computed)
        panic("memory is corrupt: an index fails its checksum");
}

static struct slot slot_make(struct key key, void *value)
{
    return (struct slot){key, value, mix(key.high, key.low, (uintptr_t)value)};
}

static struct slot *slot_at(struct omap_page *page, uint32_t position)
{
    struct slot *slot = &page->slots[position];
    must_match(slot->check, mix(slot->key.high, slot->key.low, (uintptr_t)slot->value));
    return slot;
}

static uint32_t page_count(const struct omap_page *page)
{
    must_match(page->check, mix(page->count, page->capacity, 0));
    return page->count;
}

static void page_set_count(struct omap_page *page, uint32_t count)
{
    page->count = count;
    page->check = mix(count, page->capacity, 0);
}

static struct omap_page *page_resize(struct omap_page *page, uint32_t capacity)
{
    const uint32_t count = page ? page_count(page) : 0;
    page = must_realloc(page, sizeof(*page) + capacity * sizeof(struct slot));
    page->capacity = capacity;
    page_set_count(page, count);
    return page;
}

/* The first position whose key is not below `key`. */
static uint32_t page_search(struct omap_page *page, struct key key)
{
    const uint32_t count = page_count(page);
    uint32_t low = 0;
    for (uint32_t length = count; length > 0;) {
        const uint32_t half = length / 2;
        const bool below = key_less(page->slots[low + half].key, key);
        low += below ? half + 1 : 0;
        length = below ? length - half - 1 : half;
    }
    if (low > 0)
        slot_at(page, low - 1);
    if (low < count)
        slot_at(page, low);
    return low;
}

static bool page_holds(const struct omap_page *page, uint32_t position, struct key key)
{
    return position < page->count && key_equal(page->slots[position].key, key);
}

/* Returns the page, which may have moved. */
static struct omap_page *page_insert(struct omap_page *page, uint32_t position, struct slot slot)
{
    if (page->count == page->capacity)
        page = page_resize(page, page->capacity * (page->capacity < PAGE_SLOTS ? 4 : 2));
    memmove(&page->slots[position + 1], &page->slots[position], (page->count - position) * sizeof(slot));
    page->slots[position] = slot;
    page_set_count(page, page->count + 1);
    return page;
}

static void page_erase(struct omap_page *page, uint32_t position)
{
    page_set_count(page, page->count - 1);
    memmove(&page->slots[position], &page->slots[position + 1],
            (page->count - position) * sizeof(struct slot));
}

/* Sets the cursor to where `key` is or would go, and returns that page. The map must have an index. */
static struct omap_page *locate(const struct omap *map, struct key key, struct omap_cursor *cursor)
{
    const uint32_t position = page_search(map->index, key);
    cursor->page = page_holds(map->index, position, key) ? position : position - 1;
    struct omap_page *page = map->index->slots[cursor->page].value;
    cursor->slot = page_search(page, key);
    return page;
}

void *omap_get(const struct omap *map, struct key key)
{
    if (!map->index)
        return NULL;
    struct omap_cursor at;
    const struct omap_page *page = locate(map, key, &at);
    return page_holds(page, at.slot, key) ? page->slots[at.slot].value : NULL;
}

/* Splits the full page at the cursor. Keys that arrive in order leave it nearly full, not half empty. */
static void split(struct omap *map, const struct omap_cursor *at)
{
    struct omap_page *left = map->index->slots[at->page].value;
    const uint32_t keep = at->slot == PAGE_SLOTS ? PAGE_SLOTS - 1 : PAGE_SLOTS / 2;
    struct omap_page *right = page_resize(NULL, PAGE_SLOTS);
    memcpy(right->slots, &left->slots[keep], (PAGE_SLOTS - keep) * sizeof(struct slot));
    page_set_count(right, PAGE_SLOTS - keep);
    page_set_count(left, keep);
    map->index = page_insert(map->index, at->page + 1, slot_make(slot_at(right, 0)->key, right));
}

void *omap_put(struct omap *map, struct key key, void *value)
{
    if (!map->index) {
        const struct slot first = slot_make((struct key){0, 0}, page_resize(NULL, FIRST_SLOTS));
        map->index = page_insert(page_resize(NULL, 1), 0, first);
    }
    struct omap_cursor at;
    struct omap_page *page = locate(map, key, &at);
    if (page_holds(page, at.slot, key)) {
        void *old = page->slots[at.slot].value;
        page->slots[at.slot] = slot_make(key, value);
        return old;
    }
    if (page->count == PAGE_SLOTS) {
        split(map, &at);
        page = locate(map, key, &at);
    }
    struct slot *parent = &map->index->slots[at.page];
    *parent = slot_make(parent->key, page_insert(page, at.slot, slot_make(key, value)));
    map->count++;
    return NULL;
}

static void drop_empty_page(struct omap *map, uint32_t position)
{
    free(map->index->slots[position].value);
    page_erase(map->index, position);
    if (map->index->count == 0) {
        free(map->index);
        map->index = NULL;
    } else if (position == 0) {
        map->index->slots[0] = slot_make((struct key){0, 0}, slot_at(map->index, 0)->value);
    }
}

void *omap_remove(struct omap *map, struct key key)
{
    if (!map->index)
        return NULL;
    struct omap_cursor at;
    struct omap_page *page = locate(map, key, &at);
    if (!page_holds(page, at.slot, key))
        return NULL;
    void *old = page->slots[at.slot].value;
    page_erase(page, at.slot);
    map->count--;
    if (page->count == 0)
        drop_empty_page(map, at.page);
    return old;
}

/* The value at the cursor, or if it is past the end of its page, at the start of the next. */
static void *cursor_value(struct omap_cursor *cursor)
{
    struct omap_page *index = cursor->map->index;
    for (; cursor->page < page_count(index); cursor->page++, cursor->slot = 0) {
        struct omap_page *page = slot_at(index, cursor->page)->value;
        if (cursor->slot < page_count(page)) {
            const struct slot *slot = slot_at(page, cursor->slot);
            cursor->key = slot->key;
            return slot->value;
        }
    }
    return NULL;
}

void *omap_seek(const struct omap *map, struct key from, struct omap_cursor *cursor)
{
    *cursor = (struct omap_cursor){.map = map};
    if (!map->index)
        return NULL;
    locate(map, from, cursor);
    return cursor_value(cursor);
}

void *omap_next(struct omap_cursor *cursor)
{
    cursor->slot++;
    return cursor_value(cursor);
}

void omap_clear(struct omap *map, void (*release)(void *value))
{
    for (uint32_t i = 0; map->index && i < page_count(map->index); i++) {
        struct omap_page *page = slot_at(map->index, i)->value;
        for (uint32_t j = 0; release && j < page_count(page); j++)
            release(slot_at(page, j)->value);
        free(page);
    }
    free(map->index);
    *map = (struct omap){0};
}
