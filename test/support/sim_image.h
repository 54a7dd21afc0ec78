/* The contents of a simulated device: a sparse array of blocks, whose copies share what is the same. */
#pragma once

#include "util/base.h"

struct sim_leaf;

struct sim_image {
    struct sim_leaf **leaves;
    uint64_t leaf_count;
};

struct sim_image sim_image_copy(const struct sim_image *image);
void sim_image_free(struct sim_image *image);

/* NULL if the block was never written. The bytes stay valid until the block is next set. */
const uint8_t *sim_image_peek(const struct sim_image *image, uint64_t block);
void sim_image_get(const struct sim_image *image, uint64_t block, uint8_t bytes[BLOCK_BYTES]);
void sim_image_set(struct sim_image *image, uint64_t block, const uint8_t bytes[BLOCK_BYTES]);
