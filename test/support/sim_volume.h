/* Volumes on a simulated device. */
#pragma once

#include "test/support/sim_dev.h"

/* An empty one. The seed also picks its id, and so the order of its names. Free it by dev_close(). */
struct dev *sim_volume_create(uint64_t blocks, uint64_t seed);

/* The first block that holds these bytes. Fails the test if there is none. */
uint64_t sim_volume_find_block(struct dev *dev, const uint8_t bytes[BLOCK_BYTES]);
