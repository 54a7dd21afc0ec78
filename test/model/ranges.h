/* Ordered ranges of a file that do not overlap. A value never changes: each edit returns a new one. */
#pragma once

#include "test/model/arena.h"

struct range {
    uint64_t start;
    uint64_t end;
    const uint8_t *data; /* NULL in a mere set, where ranges that touch are joined */
};

struct ranges {
    const struct range *at;
    size_t count;
};

struct ranges ranges_put(struct arena *arena, struct ranges ranges, struct range range);
struct ranges ranges_cut(struct arena *arena, struct ranges ranges, uint64_t start, uint64_t end);
uint64_t ranges_total(struct ranges ranges);

/* Fills `buffer` with the bytes from `offset` on, and with zeros where there is no range. */
void ranges_paint(struct ranges ranges, uint64_t offset, uint64_t length, uint8_t *buffer);
