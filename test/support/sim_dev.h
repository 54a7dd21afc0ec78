/*
 * A simulated device in memory, with a volatile write cache, for driving the core without a mount.
 *
 * It does the worst that dev/dev.h allows: a power cut drops, reorders and tears the writes since the last
 * flush, a failed write leaves mixed bytes, a failed flush loses writes for good, and a discard leaves noise.
 * It is sparse (a new one reads as zeros), thread-safe, and deterministic for a seed. Free it by dev_close().
 */
#pragma once

#include "dev/dev.h"

#define SIM_SECTOR_BYTES 512 /* the unit of tearing */

/* All zeros is a sound device. */
struct sim_faults {
    uint32_t read_percent; /* the chance that a call fails */
    uint32_t write_percent;
    uint32_t flush_percent;
    uint64_t unreadable_block; /* reads that touch this range always fail */
    uint64_t unreadable_blocks;
    uint64_t failing_change; /* the write or flush with this number, counted together from 1, fails */
    uint64_t ignored_flush;  /* the flush with this number, counted from 1, succeeds and does nothing */
};

struct sim_counts {
    uint64_t reads;
    uint64_t writes;
    uint64_t flushes;
    uint64_t discards;
    uint64_t failures;         /* calls that the faults made fail */
    uint64_t unflushed_blocks; /* right now */
};

/* Runs after each write has reached the cache, and after each flush. It may clone the device. */
typedef void sim_observer(struct dev *dev, void *context);

enum sim_call {
    SIM_READ,
    SIM_FLUSH,
};

/* Runs before each read and flush. It may block, which makes that one call slow. */
typedef void sim_gate(enum sim_call call, void *context);

struct dev *sim_dev_create(uint64_t blocks, uint64_t seed);

/* A cheap, independent copy, write cache and counts included, with no faults, observer or gate. */
struct dev *sim_dev_clone(struct dev *dev);

/* Keeps whichever unflushed writes, and parts of them, `seed` picks, and empties the cache. */
void sim_dev_cut_power(struct dev *dev, uint64_t seed);

void sim_dev_set_faults(struct dev *dev, const struct sim_faults *faults);
void sim_dev_observe(struct dev *dev, sim_observer *observer, void *context);
void sim_dev_set_gate(struct dev *dev, sim_gate *gate, void *context);
struct sim_counts sim_dev_counts(struct dev *dev);

/* Changes the size that dev_measure() will find. */
void sim_dev_resize(struct dev *dev, uint64_t blocks);

/* These go straight to the medium, past the faults, the counts and the observer. */
bool sim_dev_is_written(struct dev *dev, uint64_t block);
void sim_dev_flip_bit(struct dev *dev, uint64_t block, uint32_t bit);
