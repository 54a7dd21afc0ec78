#include "fs/store/cache.h"

#include <stdlib.h>
#include <string.h>

enum {
    WAYS = 8,
    RECENT_USES = 64,
};

/* It repeats the fields of the header that a search relies on, so that each vouches for the other. */
struct tag {
    struct node_pointer pointer;
    uint64_t last_used;
    uint16_t level;
    uint16_t count;
    uint32_t frame; /* given out in order, so that a cache with few nodes touches little memory */
};

struct cache {
    uint64_t sets;
    uint64_t clock;
    struct tag *tags;
    uint8_t *frames;
    uint32_t frames_used;
    uint32_t holds;
    struct omap overflow; /* the nodes that were evicted during a hold */
};

struct cache *cache_create(uint64_t bytes)
{
    struct cache *cache = must_zalloc(sizeof(*cache));
    cache->sets = max_u64(bytes / BLOCK_BYTES / WAYS, 1);
    cache->tags = must_zalloc(cache_capacity(cache) * sizeof(*cache->tags));
    /* One more, so that following a corrupt offset in the last frame stays inside the allocation. */
    cache->frames = must_alloc_blocks(cache_capacity(cache) + 1);
    return cache;
}

void cache_destroy(struct cache *cache)
{
    omap_clear(&cache->overflow, free);
    free(cache->frames);
    free(cache->tags);
    free(cache);
}

static struct tag *set_of(const struct cache *cache, uint64_t block)
{
    return &cache->tags[block % cache->sets * WAYS];
}

static struct disk_node *frame_of(const struct cache *cache, const struct tag *tag)
{
    return (void *)(cache->frames + min_u64(tag->frame, cache_capacity(cache) - 1) * BLOCK_BYTES);
}

static bool same_node(struct node_pointer a, struct node_pointer b)
{
    return a.block == b.block && a.generation == b.generation;
}

static struct tag *find(const struct cache *cache, struct node_pointer pointer)
{
    struct tag *set = set_of(cache, pointer.block);
    for (uint32_t way = 0; way < WAYS && pointer.block != 0; way++)
        if (same_node(set[way].pointer, pointer))
            return &set[way];
    return NULL;
}

static struct key overflow_key(struct node_pointer pointer)
{
    return (struct key){pointer.generation, pointer.block};
}

const struct disk_node *cache_get(struct cache *cache, struct node_pointer pointer)
{
    struct tag *tag = find(cache, pointer);
    if (!tag)
        return omap_get(&cache->overflow, overflow_key(pointer));
    const struct disk_node *node = frame_of(cache, tag);
    if (!same_node(node->self, pointer) || node->level != tag->level || node->count != tag->count)
        panic("memory is corrupt: a cached node does not match its tag");
    tag->last_used = ++cache->clock;
    return node;
}

void cache_put(struct cache *cache, const struct disk_node *node)
{
    struct tag *victim = find(cache, node->self);
    if (!victim) {
        struct tag *set = set_of(cache, node->self.block);
        victim = set;
        for (uint32_t way = 1; way < WAYS; way++)
            if (set[way].last_used < victim->last_used)
                victim = &set[way];
        if (cache->holds > 0 && victim->pointer.block != 0)
            free(omap_put(&cache->overflow, overflow_key(victim->pointer),
                          memcpy(must_alloc(BLOCK_BYTES), frame_of(cache, victim), BLOCK_BYTES)));
    }
    const uint32_t frame = victim->pointer.block != 0 ? victim->frame : cache->frames_used++;
    *victim = (struct tag){node->self, ++cache->clock, node->level, node->count, frame};
    memcpy(frame_of(cache, victim), node, BLOCK_BYTES);
}

uint64_t cache_capacity(const struct cache *cache)
{
    return cache->sets * WAYS;
}

bool cache_was_just_used(const struct cache *cache, struct node_pointer pointer)
{
    const struct tag *tag = find(cache, pointer);
    return tag && cache->clock - tag->last_used < RECENT_USES;
}

void cache_demote(struct cache *cache, struct node_pointer pointer)
{
    struct tag *tag = find(cache, pointer);
    if (tag)
        tag->last_used = 0;
}

void cache_hold(struct cache *cache)
{
    cache->holds++;
}

void cache_unhold(struct cache *cache)
{
    if (--cache->holds == 0)
        omap_clear(&cache->overflow, free);
}
