/* A set-associative cache of tree nodes. It does no locking. Nodes never change, so none can be stale. */
#pragma once

#include "fs/store/node.h"

struct cache;

struct cache *cache_create(uint64_t bytes);
void cache_destroy(struct cache *cache);

uint64_t cache_capacity(const struct cache *cache); /* in nodes */
bool cache_was_just_used(const struct cache *cache, struct node_pointer pointer);

/* NULL on a miss. The node stays until the next cache_put(). */
const struct disk_node *cache_get(struct cache *cache, struct node_pointer pointer);

/* Copies a valid node in. */
void cache_put(struct cache *cache, const struct disk_node *node);

/* The node is being replaced: make it the first of its set to go. */
void cache_demote(struct cache *cache, struct node_pointer pointer);

/* Between these two, which nest, the cache grows instead of forgetting. */
void cache_hold(struct cache *cache);
void cache_unhold(struct cache *cache);
