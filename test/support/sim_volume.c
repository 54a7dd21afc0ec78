#include "test/support/sim_volume.h"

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
