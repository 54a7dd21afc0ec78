/*
 * A fuzz target puts its input in place of one structure of a sound volume or region, makes the checksums
 * right so that the parsers go on past them, and then uses the result as a mount and fsck would. It ends the
 * process if any of that goes wrong.
 */
#pragma once

#include "dev/dev.h"
#include "test/support/rng.h"

#define FUZZ_MAX_INPUT_BYTES (3 * BLOCK_BYTES)

struct input {
    size_t size;
    _Alignas(uint64_t) uint8_t bytes[FUZZ_MAX_INPUT_BYTES]; /* zeros beyond `size` */
};

struct target {
    const char *name;
    /* Appends the nth sound input to an empty one. False when there are no more. */
    bool (*seed)(uint32_t n, struct input *input);
    /* Returns whether the parser accepted it. It may change the input. */
    bool (*run)(struct input *input);
};

extern const struct target superblock_target;
extern const struct target node_target;
extern const struct target journal_target;
extern const struct target plog_target;

enum {
    TARGET_COUNT = 4,
};

extern const struct target *const targets[TARGET_COUNT];

/* When false, an input goes only through its parser, which is far quicker. */
extern bool fuzz_deeply;

bool target_run(const struct target *target, const void *bytes, size_t size);

/* Changes one aligned integer and moves nothing, so that the rest still parses. `size` is at least 8. */
void mutate_field(uint8_t *bytes, size_t size, struct rng *rng);

/* ---- For the targets ---- */

void input_append(struct input *input, const void *bytes, size_t size);

/* Seals each item of a series, as far as their lengths make sense. */
void seal_items(void *items, uint64_t bytes);

/* A copy of the one volume that all inputs are laid over. */
struct dev *fuzz_volume(void);

/* Mounts and uses it, repairs it, and closes it. What fsck has passed must work without any error. */
void exercise_volume(struct dev *dev);
