/* The value of an ITEM_MAP, and its expansion to one place for each block of the window. */
#pragma once

#include "fs/store/format.h"

#define WINDOW_BYTES (WINDOW_BLOCKS * BLOCK_BYTES)
#define MAP_MAX_BYTES (WINDOW_BLOCKS * (sizeof(struct disk_run) + sizeof(uint32_t)))

struct place {
    uint64_t block; /* these two are 0 unless stored */
    uint32_t crc;
    enum run_kind kind;
};

static inline bool place_equal(const struct place *a, const struct place *b)
{
    return a->block == b->block && a->crc == b->crc && a->kind == b->kind;
}

bool map_is_valid(const void *value, uint64_t bytes);

/* The value must be valid. With no bytes, the window is a hole. */
void map_decode(const void *value, uint64_t bytes, struct place places[WINDOW_BLOCKS]);

/* Returns the size of the value: 0 for a hole, which has no item. */
uint64_t map_encode(const struct place places[WINDOW_BLOCKS], uint8_t value[MAP_MAX_BYTES]);
