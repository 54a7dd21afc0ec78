#include "test/fuzz/target.h"

#include <string.h>

#include "test/fsck/sample.h"
#include "test/fsck/tour.h"
#include "util/crc.h"

#define COUNTED_IN_A_RUN UINT64_C(1000)

bool fuzz_deeply = true;

const struct target *const targets[TARGET_COUNT] = {&superblock_target, &node_target, &journal_target,
                                                    &plog_target};

void input_append(struct input *input, const void *bytes, size_t size)
{
    assert(size <= sizeof(input->bytes) - input->size);
    memcpy(input->bytes + input->size, bytes, size);
    input->size += size;
}

/* A counter just below its limit passes fsck, and then goes beyond it in use. That is no finding. */
static bool nears_counter_limit(const struct input *input)
{
    for (size_t at = 0; at < input->size; at += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, input->bytes + at, sizeof(word));
        if (COUNTER_LIMIT - (word & KEY_MAX_OFFSET) < COUNTED_IN_A_RUN)
            return true;
    }
    return false;
}

bool target_run(const struct target *target, const void *bytes, size_t size)
{
    struct input input = {0};
    input_append(&input, bytes, min_u64(size, sizeof(input.bytes)));
    return !nears_counter_limit(&input) && target->run(&input);
}

static uint64_t pick_value(uint64_t old, uint64_t neighbour, uint64_t bits, struct rng *rng)
{
    switch (rng_below(rng, 5)) {
    case 0:
        return old ^ UINT64_C(1) << rng_below(rng, bits);
    case 1:
        return old + rng_below(rng, 9) - 4;
    case 2:
        return rng_below(rng, 20);
    case 3: /* every limit is near a power of two */
        return (UINT64_C(2) << rng_below(rng, bits)) + rng_below(rng, 3) - 2;
    default:
        return neighbour;
    }
}

void mutate_field(uint8_t *bytes, size_t size, struct rng *rng)
{
    const size_t width = RNG_PICK(rng, ((const size_t[]){1, 2, 4, 8, 8}));
    uint64_t old = 0;
    uint64_t neighbour = 0;
    uint8_t *field = bytes + rng_below(rng, size / width) * width;
    memcpy(&old, field, width);
    memcpy(&neighbour, bytes + rng_below(rng, size / width) * width, width);
    const uint64_t value = pick_value(old, neighbour, 8 * width, rng);
    memcpy(field, &value, width);
}

void seal_items(void *items, uint64_t bytes)
{
    for (uint64_t at = 0; at + sizeof(struct item) <= bytes;) {
        struct item *item = (void *)((uint8_t *)items + at);
        at += item_bytes(item);
        if (at <= bytes)
            seal_set(item, item_bytes(item));
    }
}

struct dev *fuzz_volume(void)
{
    static struct dev *sound;
    if (!sound)
        sound = sample_create(&(struct sample){.seed = 1, .crowd = 4, .checkpoints = 1});
    return sim_dev_clone(sound);
}

static void mount_and_repair(struct dev *dev)
{
    struct dev *found = sim_dev_clone(dev);
    struct check_result result;
    struct error error;
    const int status = check_volume(dev, &(struct check_options){.mode = CHECK_REPAIR}, &result, &error);
    if (status != 0 || result.repaired)
        tour_device(found, NULL);
    dev_close(found);
    if (status != 0)
        return;
    if (result.repaired &&
        (check_volume(dev, &(struct check_options){0}, &result, &error) != 0 || result.problems > 0))
        panic("a repair left a problem: %s", result.problems > 0 ? result.first_problem : error.text);
    tour_device(dev, &result);
}

void exercise_volume(struct dev *dev)
{
    if (fuzz_deeply)
        mount_and_repair(dev);
    dev_close(dev);
}
