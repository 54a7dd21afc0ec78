/* An empty volume on a simulated device. */
#pragma once

#include "test/support/sim_dev.h"

/* The seed also picks the volume's id, and so the order of its names. Free the result by dev_close(). */
struct dev *sim_volume_create(uint64_t blocks, uint64_t seed);
