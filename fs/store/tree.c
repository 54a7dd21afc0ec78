/* Reading the tree. */
#include "fs/store/tree.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "util/crc.h"

enum {
    CLUSTER_NODES = 16, /* a merge writes siblings side by side, so they are cheap to read together */
};

struct cluster {
    struct node_pointer nodes[CLUSTER_NODES]; /* at consecutive blocks */
    uint32_t count;
    uint32_t wanted;
};

static int report_bad_node(const struct tree *tree, struct node_pointer pointer, int cause)
{
    log_line(LOG_ERR, "%s: the tree node at block %" PRIu64 " %s; unmount and run fsck.ananke -y",
             tree->dev->name, pointer.block, cause != 0 ? "cannot be read" : "is damaged");
    return -EIO;
}

static bool joins_cluster(struct tree *tree, const struct disk_node *parent, uint32_t position,
                          uint64_t block)
{
    item_verified(node_item(parent, position));
    return node_child(parent, position).block == block &&
           !cache_get(tree->cache, node_child(parent, position));
}

/* In a tree that the cache cannot hold, siblings would only push out other nodes, unless this is a scan. */
static bool siblings_are_wanted(const struct tree *tree, const struct disk_node *parent, uint32_t position)
{
    return tree->blocks <= cache_capacity(tree->cache) || position == 0 ||
           cache_was_just_used(tree->cache, node_child(parent, position - 1));
}

static struct cluster cluster_around(struct tree *tree, const struct disk_node *parent, uint32_t position)
{
    const uint64_t block = node_child(parent, position).block;
    const uint32_t most = siblings_are_wanted(tree, parent, position) ? CLUSTER_NODES : 1;
    uint32_t first = position;
    uint32_t end = position + 1;
    while (end - first < most && end < parent->count &&
           joins_cluster(tree, parent, end, block + (end - position)))
        end++;
    while (end - first < most && first > 0 &&
           joins_cluster(tree, parent, first - 1, block - (position - first + 1)))
        first--;
    struct cluster cluster = {.count = end - first, .wanted = position - first};
    for (uint32_t i = first; i < end; i++)
        cluster.nodes[i - first] = node_child(parent, i);
    return cluster;
}

/* Reads the cluster, or failing that its wanted node alone, and marks the nodes that are good. */
static int read_cluster(const struct tree *tree, const struct cluster *cluster, uint8_t *buffer, bool *good)
{
    int result = dev_read(tree->dev, cluster->nodes[0].block, cluster->count, buffer);
    const bool have_all = result == 0;
    if (!have_all && cluster->count > 1)
        result = dev_read(tree->dev, cluster->nodes[cluster->wanted].block, 1,
                          buffer + cluster->wanted * BLOCK_BYTES);
    for (uint32_t i = 0; i < cluster->count; i++)
        good[i] = (have_all || (i == cluster->wanted && result == 0)) &&
                  node_is_valid((const void *)(buffer + i * BLOCK_BYTES), tree->volume_id, cluster->nodes[i]);
    return result;
}

static int load(struct tree *tree, const struct cluster *cluster)
{
    const struct node_pointer root = tree->root;
    bool good[CLUSTER_NODES] = {0};
    uint8_t *buffer = must_alloc_blocks(cluster->count);
    guard_step_out(tree->guard);
    const int result = read_cluster(tree, cluster, buffer, good);
    guard_lock(tree->guard);
    for (uint32_t i = 0; i < cluster->count; i++)
        if (good[i])
            cache_put(tree->cache, (const void *)(buffer + i * BLOCK_BYTES));
    free(buffer);
    /* If a checkpoint came between, the block may have been freed and put to another use. */
    if (good[cluster->wanted] || root.generation != tree->root.generation)
        return -EAGAIN;
    return report_bad_node(tree, cluster->nodes[cluster->wanted], result);
}

/* Finds the leaf where `key` belongs, and the lowest key beyond that leaf (KEY_MAX if there is none). */
static int descend(struct tree *tree, struct key key, const struct disk_node **leaf, struct key *beyond)
{
    const struct disk_node *node = cache_get(tree->cache, tree->root);
    if (!node)
        return load(tree, &(struct cluster){.nodes = {tree->root}, .count = 1});
    *beyond = KEY_MAX;
    while (node->level > 0) {
        uint32_t rank = node_rank(node, key);
        if (rank == 0) /* every key here is higher, and the first is the lowest of all */
            rank = node_rank(node, node_item(node, 0)->key);
        if (rank < node->count)
            *beyond = node_item(node, rank)->key;
        const struct disk_node *child = cache_get(tree->cache, node_child(node, rank - 1));
        if (!child) {
            const struct cluster cluster = cluster_around(tree, node, rank - 1);
            return load(tree, &cluster);
        }
        if (child->level + 1 != node->level)
            return report_bad_node(tree, child->self, 0);
        node = child;
    }
    *leaf = node;
    return 0;
}

int tree_seek(struct tree *tree, struct key from, struct key last, const struct item **found)
{
    while (tree->root.block != 0) {
        const struct disk_node *leaf = NULL;
        struct key beyond;
        const int result = descend(tree, from, &leaf, &beyond);
        if (!leaf)
            return result;
        uint32_t position = node_rank(leaf, from);
        if (position > 0 && key_equal(node_item(leaf, position - 1)->key, from))
            position--;
        if (position < leaf->count) {
            *found = node_item(leaf, position);
            return key_less(last, (*found)->key) ? -ENOENT : 0;
        }
        if (key_equal(beyond, KEY_MAX) || key_less(last, beyond))
            break;
        from = beyond;
    }
    return -ENOENT;
}

int tree_take_node(struct tree *tree, struct node_pointer pointer, struct disk_node *copy)
{
    guard_lock(tree->guard);
    const struct disk_node *cached = cache_get(tree->cache, pointer);
    if (cached) {
        memcpy(copy, cached, BLOCK_BYTES);
        cache_demote(tree->cache, pointer);
    }
    guard_unlock(tree->guard);
    if (cached) {
        seal_verify(copy, BLOCK_BYTES, "a cached node");
        return 0;
    }
    const int result = dev_read(tree->dev, pointer.block, 1, copy);
    return result == 0 && node_is_valid(copy, tree->volume_id, pointer)
               ? 0
               : report_bad_node(tree, pointer, result);
}
