/* Random actions, from a weighted table. Most are valid, and the rest make each mistake a caller can. */
#pragma once

#include "test/model/action.h"
#include "test/support/rng.h"

struct mix {
    uint32_t inodes;         /* the tree is kept near this size */
    uint64_t data_bytes;     /* and its files near this */
    uint32_t large_percent;  /* of writes and values */
    uint32_t sync_percent;   /* scales the weight of fsyncs and checkpoints; at 0 only pressure commits */
    uint32_t sparse_percent; /* of writes, which go to one file, far apart, so that cutting it takes steps */
    bool shared;             /* with other clients, so that it must neither remount nor grow */
};

struct action action_draw(struct model *model, const struct mix *mix, struct rng *rng);

/* Up to FS_MAX_IO_BYTES random bytes, none of them zero, which last for ever. */
const uint8_t *draw_bytes(struct rng *rng);
