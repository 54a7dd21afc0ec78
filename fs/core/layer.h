/*
 * A layer: changes to one file's bytes, as ranges that do not overlap, to be laid over what is stored.
 * Its data stays in the p-log's dirty area. A zeroed layer is empty.
 */
#pragma once

#include "fs/store/map.h"
#include "plog/plog.h"

enum piece_kind {
    PIECE_DATA,     /* these two lie within one block, and make it dirty */
    PIECE_ZEROS,    /* a cut in a block that goes on holding data */
    PIECE_HOLE,     /* these two replace whole blocks; what data leaves of them reads as zeros */
    PIECE_RESERVED, /* preallocated */
};

/* The bytes that one write put in one block. A later write may hide some, but the CRC is of all. */
struct fragment {
    uint64_t position; /* in the dirty area */
    uint32_t crc;
    uint16_t skip; /* where they start in the block */
    uint16_t bytes;
};

struct piece {
    uint32_t crc;
    enum piece_kind kind;
    uint64_t start;
    uint64_t end;
    struct fragment fragment; /* of PIECE_DATA */
};

struct layer {
    struct omap pieces; /* under the key {0, end} */
};

/* One window of a file: what is stored, with any number of layers over it. Bit n of a mask is block n. */
struct window {
    uint64_t index;
    uint64_t first; /* the layers are laid only over these blocks of the file, as each may have many pieces */
    uint64_t end;
    struct place places[WINDOW_BLOCKS]; /* the bytes beneath the layers; a hole where they hide them all */
    uint64_t dirty;                     /* the layers have bytes for these blocks */
};

#define NO_WINDOW UINT64_MAX

static inline uint64_t block_bit(uint64_t block)
{
    return UINT64_C(1) << block % WINDOW_BLOCKS;
}

/* What a block, numbered in its file or its window, will be once the layers are committed. */
static inline enum run_kind window_kind(const struct window *window, uint64_t block)
{
    const enum run_kind beneath = window->places[block % WINDOW_BLOCKS].kind;
    return window->dirty & block_bit(block) && beneath != RUN_LOST ? RUN_STORED : beneath;
}

void layer_apply(struct layer *layer, const struct plog_change *change, const uint32_t *crcs);

/* Lays `newer` over `layer`, and empties it. */
void layer_absorb(struct layer *layer, struct layer *newer);
void layer_clear(struct layer *layer);

/* The first piece that ends after `offset`, verified; or NULL. */
const struct piece *layer_seek(const struct layer *layer, uint64_t offset);

/* The first window, from `index` on, in which the layer has anything but a hole; or NO_WINDOW. */
uint64_t layer_next_filled(const struct layer *layer, uint64_t index);

/* The first window, from `index` on, that the layer does not wholly turn into a hole. */
uint64_t layer_skip_hole(const struct layer *layer, uint64_t index);

/* Whether the layer has bytes for any block from `first` up to `end`. */
bool layer_has_bytes(const struct layer *layer, uint64_t first, uint64_t end);

/* Returns the mask of the blocks that the layer touches. */
uint64_t layer_cover(const struct layer *layer, struct window *window);

/* Lays the layer's bytes over `buffer`, which holds `block` of the file. False if they are damaged. */
bool layer_paint(const struct layer *layer, const struct plog *plog, uint64_t block, uint8_t *buffer);

/* The fragment's bytes; NULL if they are damaged. */
const uint8_t *fragment_bytes(const struct fragment *fragment, const struct plog *plog);
