#include "fs/core/blocks.h"

#include <stdlib.h>
#include <string.h>

#define STRETCH_BLOCKS (512 * KIB / BLOCK_BYTES)
#define SMALL_FILE_BYTES (128 * KIB)

enum {
    LEAST_STRETCHES = 2,
    MOST_STRETCHES = 64,
    WRITTEN_BITS = 4096,
    PARTIALS = 64,
    RECENT_MISSES = 8,
};

/* Stretch number n is the blocks from n * STRETCH_BLOCKS. The first holds no data, so 0 means none. */
struct stretch {
    uint64_t number;
    uint64_t last_used;
    bool loading;
    uint8_t *bytes;
};

struct block_cache {
    struct stretch stretches[MOST_STRETCHES];
    uint32_t stretch_count;
    uint64_t
        written[WRITTEN_BITS / 64]; /* since the last commit was installed; by stretch number, wrapping */
    uint64_t last_lone_block;
    uint64_t clock;
    uint64_t misses[RECENT_MISSES];
    uint32_t next_miss;
    uint64_t partial_blocks[PARTIALS];
    uint32_t next_partial;
    uint8_t *partial_bytes;
};

struct block_cache *block_cache_create(uint64_t bytes)
{
    struct block_cache *cache = must_zalloc(sizeof(*cache));
    cache->stretch_count =
        (uint32_t)min_u64(max_u64(bytes / BLOCK_BYTES / STRETCH_BLOCKS, LEAST_STRETCHES), MOST_STRETCHES);
    cache->partial_bytes = must_alloc_blocks(PARTIALS);
    return cache;
}

void block_cache_destroy(struct block_cache *cache)
{
    for (uint32_t i = 0; i < cache->stretch_count; i++)
        free(cache->stretches[i].bytes);
    free(cache->partial_bytes);
    free(cache);
}

/* ---- Partials ---- */

void blocks_note_allocated(struct block_cache *cache, struct extent extent)
{
    for (uint32_t i = 0; i < PARTIALS; i++)
        if (cache->partial_blocks[i] - extent.block < extent.blocks)
            cache->partial_blocks[i] = 0;
    for (uint64_t number = extent.block / STRETCH_BLOCKS;
         number * STRETCH_BLOCKS < extent.block + extent.blocks; number++)
        cache->written[number % WRITTEN_BITS / 64] |= UINT64_C(1) << number % 64;
}

void blocks_note_partial(struct block_cache *cache, uint64_t block, const uint8_t *bytes)
{
    const uint32_t index = cache->next_partial++ % PARTIALS;
    cache->partial_blocks[index] = block;
    memcpy(cache->partial_bytes + index * BLOCK_BYTES, bytes, BLOCK_BYTES);
}

static const uint8_t *find_partial(const struct block_cache *cache, uint64_t block)
{
    for (uint32_t i = 0; i < PARTIALS; i++)
        if (cache->partial_blocks[i] == block)
            return cache->partial_bytes + i * BLOCK_BYTES;
    return NULL;
}

/* ---- Stretches ---- */

void blocks_note_installed(struct block_cache *cache)
{
    for (struct stretch *stretch = cache->stretches; stretch < cache->stretches + cache->stretch_count;
         stretch++)
        if (cache->written[stretch->number % WRITTEN_BITS / 64] >> stretch->number % 64 & 1)
            stretch->number = 0;
    memset(cache->written, 0, sizeof(cache->written));
}

/*
 * The kernel reads ahead for itself, but not into the next file; nor over pages that unaligned writes have
 * left half filled in its cache, which it asks for one by one.
 */
bool blocks_should_read_ahead(struct block_cache *cache, uint64_t file_bytes, uint64_t first, uint32_t count)
{
    if (file_bytes <= SMALL_FILE_BYTES)
        return true;
    if (count > 1)
        return false;
    const bool follows = first - cache->last_lone_block - 1 < 2;
    cache->last_lone_block = first;
    return follows || file_bytes <= cache->stretch_count * STRETCH_BLOCKS * BLOCK_BYTES / 2;
}

static struct stretch *find_stretch(struct block_cache *cache, uint64_t number)
{
    for (uint32_t i = 0; i < cache->stretch_count; i++)
        if (cache->stretches[i].number == number)
            return &cache->stretches[i];
    return NULL;
}

/* Notes a miss. True if a recent one was in this stretch or beside it. */
static bool miss_has_company(struct block_cache *cache, uint64_t number)
{
    bool company = false;
    for (uint32_t i = 0; i < RECENT_MISSES; i++)
        company |= cache->misses[i] != 0 && cache->misses[i] + 1 - number <= 2;
    cache->misses[cache->next_miss++ % RECENT_MISSES] = number;
    return company;
}

static struct stretch *load_stretch(struct fs *fs, uint64_t number)
{
    struct stretch *victim = NULL;
    for (struct stretch *stretch = fs->blocks->stretches;
         stretch < fs->blocks->stretches + fs->blocks->stretch_count; stretch++)
        if (!stretch->loading && (!victim || stretch->last_used < victim->last_used))
            victim = stretch;
    if (!victim || (number + 1) * STRETCH_BLOCKS > fs->store.dev->blocks)
        return NULL;
    if (!victim->bytes)
        victim->bytes = must_alloc_blocks(STRETCH_BLOCKS);
    victim->number = number;
    victim->loading = true;
    guard_step_out(&fs->store.guard);
    const int result = dev_read(fs->store.dev, number * STRETCH_BLOCKS, STRETCH_BLOCKS, victim->bytes);
    fs_lock(fs);
    victim->loading = false;
    if (result != 0)
        victim->number = 0;
    return victim->number == number ? victim : NULL;
}

/* Clears `*read_ahead` unless it was worth it. */
static const uint8_t *find_in_stretch(struct fs *fs, uint64_t block, bool *read_ahead)
{
    const uint64_t number = block / STRETCH_BLOCKS;
    struct stretch *stretch = number != 0 ? find_stretch(fs->blocks, number) : NULL;
    if (!stretch && number != 0 && miss_has_company(fs->blocks, number))
        stretch = load_stretch(fs, number);
    *read_ahead = stretch && !stretch->loading;
    if (!*read_ahead)
        return NULL;
    stretch->last_used = ++fs->blocks->clock;
    return stretch->bytes + block % STRETCH_BLOCKS * BLOCK_BYTES;
}

/* ---- Fetching ---- */

static void verify(struct fetch *fetch)
{
    fetch->result = crc32c(fetch->buffer, BLOCK_BYTES) == fetch->place.crc ? 0 : -EBADMSG;
}

/* Reads those whose result is not yet 0, neighbours in one transfer. */
static void read_rest(struct dev *dev, struct fetch *fetches, uint32_t count)
{
    struct dev_io ios[FS_MAX_IO_BLOCKS];
    struct dev_io *io_of[FS_MAX_IO_BLOCKS];
    struct dev_io *io = NULL;
    size_t io_count = 0;
    for (uint32_t i = 0; i < count; i++) {
        const struct fetch *fetch = &fetches[i];
        if (fetch->result == 0)
            continue;
        if (!io || io->block + io->blocks != fetch->place.block ||
            (uint8_t *)io->buffer + io->blocks * BLOCK_BYTES != fetch->buffer) {
            io = &ios[io_count++];
            *io = (struct dev_io){DEV_READ, 0, fetch->place.block, fetch->buffer, 0};
        }
        io->blocks++;
        io_of[i] = io;
    }
    dev_transfer(dev, ios, io_count);
    for (uint32_t i = 0; i < count; i++) {
        if (fetches[i].result != 0 && io_of[i]->result == 0)
            verify(&fetches[i]);
        else if (fetches[i].result != 0)
            fetches[i].result = io_of[i]->result;
    }
}

static bool all_fetched(const struct fetch *fetches, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (fetches[i].result != 0)
            return false;
    return true;
}

bool blocks_fetch(struct fs *fs, struct fetch *fetches, uint32_t count, bool read_ahead)
{
    for (struct fetch *fetch = fetches; fetch < fetches + count; fetch++) {
        const uint8_t *cached = read_ahead ? find_in_stretch(fs, fetch->place.block, &read_ahead) : NULL;
        if (!cached && count <= 2)
            cached = find_partial(fs->blocks, fetch->place.block);
        fetch->result = -ENODATA;
        if (cached) {
            memcpy(fetch->buffer, cached, BLOCK_BYTES);
            verify(fetch);
        }
    }
    if (all_fetched(fetches, count))
        return true;
    guard_step_out(&fs->store.guard);
    read_rest(fs->store.dev, fetches, count);
    fs_lock(fs);
    return all_fetched(fetches, count);
}
