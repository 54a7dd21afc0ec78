/*
 * The copy-on-write B+tree. It is never edited item by item: tree_merge() makes a new tree from the old one
 * and a sorted table, sharing the subtrees that the table does not touch.
 */
#pragma once

#include "fs/store/cache.h"
#include "fs/store/guard.h"

struct tree {
    struct dev *dev;
    struct guard *guard;
    struct cache *cache;
    uint64_t volume_id;
    struct node_pointer root;
    uint64_t blocks; /* of all its nodes; only a hint for reading ahead */
};

/*
 * Finds the first item from `from` to `last`, or -ENOENT. The guard is held. If a node is not cached, this
 * steps out to read it and returns -EAGAIN, since the caller's view is then out of date.
 */
int tree_seek(struct tree *tree, struct key from, struct key last, const struct item **found);

/* Where a merge gets blocks, and where it leaves those of the nodes that it replaces. */
struct tree_space {
    int (*allocate)(void *context, uint64_t *block);
    void (*release)(void *context, uint64_t block);
    void *context;
};

/*
 * Writes the nodes of a tree that has `edits` applied, without flushing, and returns its root. `tree` itself
 * is unchanged, and can be read meanwhile. The guard is not held; the root and `edits` must not change.
 */
int tree_merge(struct tree *tree, const struct table *edits, uint64_t generation,
               const struct tree_space *space, struct node_pointer *root);

/* For the merge: a private copy of a node, which is about to be replaced. The guard is not held. */
int tree_take_node(struct tree *tree, struct node_pointer pointer, struct disk_node *copy);
