#include "fs/store/map.h"

#include <string.h>

static uint32_t run_length(struct disk_run run)
{
    return (uint32_t)run.extra + 1;
}

static uint64_t run_bytes(struct disk_run run)
{
    return sizeof(run) + (run.kind == RUN_STORED ? run_length(run) * sizeof(uint32_t) : 0);
}

static struct disk_run run_at(const void *value, uint64_t at)
{
    struct disk_run run;
    memcpy(&run, (const uint8_t *)value + at, sizeof(run));
    return run;
}

bool map_is_valid(const void *value, uint64_t bytes)
{
    uint64_t at = 0;
    for (uint32_t next = 0; at + sizeof(struct disk_run) <= bytes;) {
        const struct disk_run run = run_at(value, at);
        const bool placed = run.kind == RUN_STORED
                                ? run.block >= HEADER_BLOCKS
                                : (run.kind == RUN_RESERVED || run.kind == RUN_LOST) && run.block == 0;
        if (!placed || run.first < next || run.first + run_length(run) > WINDOW_BLOCKS)
            return false;
        next = run.first + run_length(run);
        at += run_bytes(run);
    }
    return at == bytes && bytes > 0;
}

void map_decode(const void *value, uint64_t bytes, struct place places[WINDOW_BLOCKS])
{
    memset(places, 0, WINDOW_BLOCKS * sizeof(*places));
    for (uint64_t at = 0; at < bytes;) {
        const struct disk_run run = run_at(value, at);
        const uint8_t *crcs = (const uint8_t *)value + at + sizeof(run);
        for (uint32_t i = 0; i < run_length(run); i++) {
            struct place *place = &places[run.first + i];
            place->kind = run.kind;
            if (run.kind == RUN_STORED) {
                place->block = (uint64_t)run.block + i;
                memcpy(&place->crc, crcs + i * sizeof(uint32_t), sizeof(uint32_t));
            }
        }
        at += run_bytes(run);
    }
}

static bool continues(const struct place *before, const struct place *place)
{
    return place->kind == before->kind && (place->kind != RUN_STORED || place->block == before->block + 1);
}

uint64_t map_encode(const struct place places[WINDOW_BLOCKS], uint8_t value[MAP_MAX_BYTES])
{
    uint64_t at = 0;
    for (uint32_t first = 0, end = 1; first < WINDOW_BLOCKS; first = end++) {
        while (end < WINDOW_BLOCKS && continues(&places[end - 1], &places[end]))
            end++;
        if (places[first].kind == RUN_HOLE)
            continue;
        const struct disk_run run = {places[first].block, first, end - first - 1, places[first].kind};
        memcpy(value + at, &run, sizeof(run));
        at += sizeof(run);
        for (uint32_t i = first; i < end && run.kind == RUN_STORED; i++, at += sizeof(uint32_t))
            memcpy(value + at, &places[i].crc, sizeof(uint32_t));
    }
    return at;
}
