/* Memory that is freed all at once, so that values can share their parts. A zeroed arena is empty. */
#pragma once

#include "util/base.h"

struct arena {
    struct arena_chunk *newest;
};

/* Zeroed. */
void *arena_alloc(struct arena *arena, size_t bytes);

/* A copy of `bytes`, followed by `spare_bytes` of zeros. */
void *arena_copy(struct arena *arena, const void *from, size_t bytes, size_t spare_bytes);

void arena_free(struct arena *arena);
