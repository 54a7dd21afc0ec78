#include "test/model/arena.h"

#include <stdlib.h>
#include <string.h>

#define CHUNK_BYTES (64 * KIB)

struct arena_chunk {
    struct arena_chunk *older;
    size_t free_bytes;
    uint8_t bytes[];
};

void *arena_alloc(struct arena *arena, size_t bytes)
{
    bytes = round_up(bytes, sizeof(uint64_t));
    if (!arena->newest || arena->newest->free_bytes < bytes) {
        const size_t chunk_bytes = max_u64(bytes, CHUNK_BYTES);
        struct arena_chunk *chunk = must_zalloc(sizeof(*chunk) + chunk_bytes);
        *chunk = (struct arena_chunk){arena->newest, chunk_bytes};
        arena->newest = chunk;
    }
    arena->newest->free_bytes -= bytes;
    return arena->newest->bytes + arena->newest->free_bytes;
}

void *arena_copy(struct arena *arena, const void *from, size_t bytes, size_t spare_bytes)
{
    void *copy = arena_alloc(arena, bytes + spare_bytes);
    return bytes > 0 ? memcpy(copy, from, bytes) : copy;
}

void arena_free(struct arena *arena)
{
    while (arena->newest) {
        struct arena_chunk *chunk = arena->newest;
        arena->newest = chunk->older;
        free(chunk);
    }
}
