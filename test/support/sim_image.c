#include "test/support/sim_image.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define LEAF_BLOCKS 128

/* A page never changes, and a leaf changes only while it has one owner. */
struct sim_page {
    _Atomic uint32_t owners;
    uint8_t bytes[BLOCK_BYTES];
};

struct sim_leaf {
    _Atomic uint32_t owners;
    struct sim_page *pages[LEAF_BLOCKS];
};

static void drop_page(struct sim_page *page)
{
    if (page && --page->owners == 0)
        free(page);
}

static void drop_leaf(struct sim_leaf *leaf)
{
    if (!leaf || --leaf->owners > 0)
        return;
    for (size_t i = 0; i < LEAF_BLOCKS; i++)
        drop_page(leaf->pages[i]);
    free(leaf);
}

struct sim_image sim_image_copy(const struct sim_image *image)
{
    struct sim_image copy = {must_alloc(image->leaf_count * sizeof(struct sim_leaf *)), image->leaf_count};
    for (uint64_t i = 0; i < image->leaf_count; i++) {
        copy.leaves[i] = image->leaves[i];
        if (copy.leaves[i])
            copy.leaves[i]->owners++;
    }
    return copy;
}

void sim_image_free(struct sim_image *image)
{
    for (uint64_t i = 0; i < image->leaf_count; i++)
        drop_leaf(image->leaves[i]);
    free(image->leaves);
    *image = (struct sim_image){0};
}

const uint8_t *sim_image_peek(const struct sim_image *image, uint64_t block)
{
    const uint64_t index = block / LEAF_BLOCKS;
    const struct sim_leaf *leaf = index < image->leaf_count ? image->leaves[index] : NULL;
    const struct sim_page *page = leaf ? leaf->pages[block % LEAF_BLOCKS] : NULL;
    return page ? page->bytes : NULL;
}

void sim_image_get(const struct sim_image *image, uint64_t block, uint8_t bytes[BLOCK_BYTES])
{
    const uint8_t *stored = sim_image_peek(image, block);
    if (stored)
        memcpy(bytes, stored, BLOCK_BYTES);
    else
        memset(bytes, 0, BLOCK_BYTES);
}

static struct sim_leaf *own_leaf(struct sim_image *image, uint64_t index)
{
    if (index >= image->leaf_count) {
        image->leaves = must_realloc(image->leaves, (index + 1) * sizeof(struct sim_leaf *));
        while (image->leaf_count <= index)
            image->leaves[image->leaf_count++] = NULL;
    }
    struct sim_leaf *shared = image->leaves[index];
    if (shared && shared->owners == 1)
        return shared;

    struct sim_leaf *leaf = must_zalloc(sizeof(*leaf));
    leaf->owners = 1;
    for (size_t i = 0; shared && i < LEAF_BLOCKS; i++) {
        leaf->pages[i] = shared->pages[i];
        if (leaf->pages[i])
            leaf->pages[i]->owners++;
    }
    drop_leaf(shared);
    image->leaves[index] = leaf;
    return leaf;
}

void sim_image_set(struct sim_image *image, uint64_t block, const uint8_t bytes[BLOCK_BYTES])
{
    struct sim_page *page = must_alloc(sizeof(*page));
    page->owners = 1;
    memcpy(page->bytes, bytes, BLOCK_BYTES);
    struct sim_page **place = &own_leaf(image, block / LEAF_BLOCKS)->pages[block % LEAF_BLOCKS];
    drop_page(*place);
    *place = page;
}
