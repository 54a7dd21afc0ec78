#include "test/support/sim_dev.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "test/support/rng.h"
#include "test/support/sim_image.h"

#define NOISE_BLOCKS 256 /* of one discard; the rest keep their bytes, which is as undefined as noise */

struct cached_write {
    uint64_t block;
    uint8_t bytes[BLOCK_BYTES];
};

struct sim {
    struct dev dev;
    pthread_mutex_t lock;
    uint64_t blocks;
    struct sim_image medium;    /* what survives any power cut */
    struct sim_image readable;  /* what a read returns */
    struct cached_write *cache; /* counts.unflushed_blocks of them, oldest first */
    size_t cache_capacity;
    struct sim_faults faults;
    struct sim_counts counts;
    struct rng rng;
    sim_observer *observer;
    void *context;
    sim_gate *gate;
    void *gate_context;
};

static struct sim *lock(struct dev *dev)
{
    struct sim *sim = (struct sim *)dev;
    pthread_mutex_lock(&sim->lock);
    return sim;
}

static void unlock(struct sim *sim)
{
    pthread_mutex_unlock(&sim->lock);
}

static void unlock_and_tell(struct sim *sim)
{
    sim_observer *observer = sim->observer;
    void *context = sim->context;
    unlock(sim);
    if (observer)
        observer(&sim->dev, context);
}

static void pass_gate(struct dev *dev, enum sim_call call)
{
    struct sim *sim = lock(dev);
    sim_gate *gate = sim->gate;
    void *context = sim->gate_context;
    unlock(sim);
    if (gate)
        gate(call, context);
}

static bool fails(struct sim *sim, uint32_t percent)
{
    const bool failing = percent > 0 && rng_percent(&sim->rng, percent);
    sim->counts.failures += failing;
    return failing;
}

static bool change_fails(struct sim *sim, uint32_t percent)
{
    const bool chosen = sim->counts.writes + sim->counts.flushes + 1 == sim->faults.failing_change;
    return fails(sim, chosen ? 100 : percent);
}

/* Copies a random choice of the sectors of `from`. */
static void tear(uint8_t *to, const uint8_t *from, struct rng *rng)
{
    for (size_t at = 0; at < BLOCK_BYTES; at += SIM_SECTOR_BYTES)
        if (rng_percent(rng, 50))
            memcpy(to + at, from + at, SIM_SECTOR_BYTES);
}

static void cache_block(struct sim *sim, uint64_t block, const uint8_t *bytes)
{
    sim->cache =
        must_grow(sim->cache, sim->counts.unflushed_blocks, &sim->cache_capacity, sizeof(*sim->cache));
    struct cached_write *write = &sim->cache[sim->counts.unflushed_blocks++];
    write->block = block;
    memcpy(write->bytes, bytes, BLOCK_BYTES);
    sim_image_set(&sim->readable, block, bytes);
}

/*
 * Each cached block is kept, torn or dropped on its own, so any may overtake any other. Mild cuts are as
 * likely as harsh ones: a record that is whole beside one missing block is the state that is hardest to spot.
 */
static void lose_cache(struct sim *sim, struct rng *rng)
{
    static const uint32_t loss_percents[] = {0, 0, 5, 20, 50, 80, 100};
    const uint32_t loss_percent = loss_percents[rng_below(rng, ARRAY_COUNT(loss_percents))];
    const uint64_t count = sim->counts.unflushed_blocks;
    const uint64_t victim = rng_below(rng, 2 * count + 1);
    for (uint64_t i = 0; i < count; i++) {
        const struct cached_write *write = &sim->cache[i];
        if (i != victim && !rng_percent(rng, loss_percent)) {
            sim_image_set(&sim->medium, write->block, write->bytes);
        } else if (rng_percent(rng, 30)) {
            uint8_t mixed[BLOCK_BYTES];
            sim_image_get(&sim->medium, write->block, mixed);
            tear(mixed, write->bytes, rng);
            sim_image_set(&sim->medium, write->block, mixed);
        }
    }
    sim->counts.unflushed_blocks = 0;
    sim_image_free(&sim->readable);
    sim->readable = sim_image_copy(&sim->medium);
}

static int read_blocks(struct sim *sim, const struct dev_io *io)
{
    const struct sim_faults *faults = &sim->faults;
    const bool unreadable = faults->unreadable_blocks > 0 &&
                            io->block + io->blocks > faults->unreadable_block &&
                            io->block < faults->unreadable_block + faults->unreadable_blocks;
    sim->counts.reads++;
    if (fails(sim, unreadable ? 100 : faults->read_percent)) {
        rng_fill(&sim->rng, io->buffer, io->blocks * BLOCK_BYTES);
        return -EIO;
    }
    for (uint32_t i = 0; i < io->blocks; i++)
        sim_image_get(&sim->readable, io->block + i, (uint8_t *)io->buffer + i * BLOCK_BYTES);
    return 0;
}

static int write_blocks(struct sim *sim, const struct dev_io *io)
{
    const bool failing = change_fails(sim, sim->faults.write_percent);
    sim->counts.writes++;
    for (uint32_t i = 0; i < io->blocks; i++) {
        const uint8_t *bytes = (const uint8_t *)io->buffer + i * BLOCK_BYTES;
        uint8_t mixed[BLOCK_BYTES];
        if (failing) {
            sim_image_get(&sim->readable, io->block + i, mixed);
            tear(mixed, bytes, &sim->rng);
        }
        cache_block(sim, io->block + i, failing ? mixed : bytes);
    }
    return failing ? -EIO : 0;
}

static void sim_transfer(struct dev *dev, struct dev_io *ios, size_t count)
{
    struct sim *sim = lock(dev);
    const bool backwards = count > 1 && rng_percent(&sim->rng, 50);
    unlock(sim);
    for (size_t i = 0; i < count; i++) {
        struct dev_io *io = &ios[backwards ? count - 1 - i : i];
        if ((uintptr_t)io->buffer % BLOCK_BYTES != 0)
            panic("a buffer for device I/O is not aligned");
        if (io->direction == DEV_READ) {
            pass_gate(dev, SIM_READ);
            lock(dev);
            io->result = read_blocks(sim, io);
            unlock(sim);
        } else {
            lock(dev);
            io->result = write_blocks(sim, io);
            unlock_and_tell(sim);
        }
    }
}

static int sim_flush(struct dev *dev)
{
    pass_gate(dev, SIM_FLUSH);
    struct sim *sim = lock(dev);
    const bool failing = change_fails(sim, sim->faults.flush_percent);
    sim->counts.flushes++;
    if (failing) {
        lose_cache(sim, &sim->rng);
    } else if (sim->counts.flushes != sim->faults.ignored_flush) {
        sim->counts.unflushed_blocks = 0;
        sim_image_free(&sim->medium);
        sim->medium = sim_image_copy(&sim->readable);
    }
    unlock_and_tell(sim);
    return failing ? -EIO : 0;
}

static int sim_discard(struct dev *dev, uint64_t block, uint64_t blocks)
{
    struct sim *sim = lock(dev);
    uint8_t noise[BLOCK_BYTES];
    rng_fill(&sim->rng, noise, sizeof(noise));
    sim->counts.discards++;
    for (uint64_t i = 0; i < min_u64(blocks, NOISE_BLOCKS); i++)
        if (sim_image_peek(&sim->readable, block + i))
            cache_block(sim, block + i, noise);
    unlock(sim);
    return 0;
}

static int sim_measure(struct dev *dev, uint64_t *blocks)
{
    struct sim *sim = lock(dev);
    *blocks = sim->blocks;
    unlock(sim);
    return 0;
}

static void sim_close(struct dev *dev)
{
    struct sim *sim = (struct sim *)dev;
    sim_image_free(&sim->medium);
    sim_image_free(&sim->readable);
    free(sim->cache);
    pthread_mutex_destroy(&sim->lock);
    free(sim);
}

struct dev *sim_dev_create(uint64_t blocks, uint64_t seed)
{
    static const struct dev_backend backend = {
        .transfer = sim_transfer,
        .flush = sim_flush,
        .discard = sim_discard,
        .measure = sim_measure,
        .close = sim_close,
    };
    struct sim *sim = must_zalloc(sizeof(*sim));
    sim->dev.backend = &backend;
    sim->dev.kind = "file";
    sim->dev.name = "simulated device";
    sim->dev.blocks = blocks;
    sim->blocks = blocks;
    sim->rng = rng_from(seed);
    pthread_mutex_init(&sim->lock, NULL);
    return &sim->dev;
}

struct dev *sim_dev_clone(struct dev *dev)
{
    struct sim *sim = lock(dev);
    struct sim *clone = (struct sim *)sim_dev_create(sim->blocks, 0);
    clone->rng = sim->rng;
    clone->counts = sim->counts;
    clone->medium = sim_image_copy(&sim->medium);
    clone->readable = sim_image_copy(&sim->readable);
    clone->cache_capacity = sim->counts.unflushed_blocks;
    clone->cache = must_alloc(clone->cache_capacity * sizeof(*clone->cache));
    if (clone->cache_capacity > 0)
        memcpy(clone->cache, sim->cache, clone->cache_capacity * sizeof(*clone->cache));
    unlock(sim);
    return &clone->dev;
}

void sim_dev_cut_power(struct dev *dev, uint64_t seed)
{
    struct sim *sim = lock(dev);
    struct rng rng = rng_from(seed);
    lose_cache(sim, &rng);
    unlock(sim);
}

void sim_dev_set_faults(struct dev *dev, const struct sim_faults *faults)
{
    struct sim *sim = lock(dev);
    sim->faults = *faults;
    unlock(sim);
}

void sim_dev_observe(struct dev *dev, sim_observer *observer, void *context)
{
    struct sim *sim = lock(dev);
    sim->observer = observer;
    sim->context = context;
    unlock(sim);
}

void sim_dev_set_gate(struct dev *dev, sim_gate *gate, void *context)
{
    struct sim *sim = lock(dev);
    sim->gate = gate;
    sim->gate_context = context;
    unlock(sim);
}

struct sim_counts sim_dev_counts(struct dev *dev)
{
    struct sim *sim = lock(dev);
    const struct sim_counts counts = sim->counts;
    unlock(sim);
    return counts;
}

void sim_dev_resize(struct dev *dev, uint64_t blocks)
{
    struct sim *sim = lock(dev);
    sim->blocks = blocks;
    unlock(sim);
}

bool sim_dev_is_written(struct dev *dev, uint64_t block)
{
    struct sim *sim = lock(dev);
    const bool written = sim_image_peek(&sim->readable, block) != NULL;
    unlock(sim);
    return written;
}

static void flip_bit(struct sim_image *image, uint64_t block, uint32_t bit)
{
    uint8_t bytes[BLOCK_BYTES];
    sim_image_get(image, block, bytes);
    bytes[bit / 8 % BLOCK_BYTES] ^= (uint8_t)(1U << bit % 8);
    sim_image_set(image, block, bytes);
}

void sim_dev_flip_bit(struct dev *dev, uint64_t block, uint32_t bit)
{
    struct sim *sim = lock(dev);
    flip_bit(&sim->medium, block, bit);
    flip_bit(&sim->readable, block, bit);
    unlock(sim);
}
