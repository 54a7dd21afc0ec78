#include "test/support/sim_volume.h"

#include <stdlib.h>

#include "fs/store/create.h"
#include "test/support/require.h"

struct dev *sim_volume_create(uint64_t blocks, uint64_t seed)
{
    struct dev *dev = sim_dev_create(blocks, seed);
    struct volume_recipe recipe = {0};
    struct rng rng = rng_from(seed);
    rng_fill(&rng, recipe.uuid, sizeof(recipe.uuid));
    struct error error;
    require(volume_create(dev, &recipe, &error) == 0, "%s", error.text);
    return dev;
}

uint64_t sim_volume_find_block(struct dev *dev, const uint8_t bytes[BLOCK_BYTES])
{
    uint8_t *found = must_alloc_blocks(1);
    uint64_t block = 0;
    do
        require_eq(dev_read(dev, ++block, 1, found), 0);
    while (memcmp(found, bytes, BLOCK_BYTES) != 0);
    free(found);
    return block;
}
