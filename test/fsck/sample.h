/* A sound volume with every kind of item, on a simulated device, for tests to damage. */
#pragma once

#include "test/fsck/editor.h"
#include "test/support/sim_dev.h"

enum sample_inode {
    ROOT = 1,
    DIR_INO,     /* /dir */
    SUB_INO,     /* /dir/sub */
    DEEP_INO,    /* /dir/sub/deep: one block */
    BIG_INO,     /* /dir/big and /link: three windows */
    SMALL_INO,   /* /small: SMALL_BYTES, user.short in slot 0, and user.long in slot 1 in two pieces */
    SYMLINK_INO, /* /symlink: two pieces */
    FIFO_INO,    /* /fifo */
    EMPTY_INO,   /* /empty */
    SPARSE_INO,  /* /sparse: a block, a reserved block, and another block at SPARSE_OFFSET */
    ORPHAN_INO,  /* one block */
    CROWD_INO,   /* /crowd */
};

#define SMALL_BYTES 100
#define BIG_BLOCKS (2 * WINDOW_BLOCKS + 2)
#define SPARSE_OFFSET (1024 * GIB)

/* The tree holds all of the above. Then it has a history, in which `crowd` files come, change and go. */
struct sample {
    uint64_t seed;
    uint32_t crowd;       /* 500 give the tree three levels */
    uint32_t checkpoints; /* each leaves superseded nodes behind */
    uint32_t records;     /* after the last of them */
    bool clean;
    uint64_t blocks; /* 0: the fewest */
};

struct dev *sample_create(const struct sample *sample);
