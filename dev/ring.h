/*
 * A pool of io_uring rings, and the loop that keeps one of them full until a batch is done.
 *
 * Each call has a ring to itself, so that it never waits for another's I/O. No file is registered with a
 * ring: that would keep the fence closed until the kernel got round to freeing a dead process's rings.
 */
#pragma once

#include <liburing.h>

#include "dev/dev.h"

/* The part of a dev_io that one command carries. */
struct piece {
    struct dev_io *io;
    uint64_t offset; /* on the device, in bytes */
    uint8_t *buffer;
    uint32_t bytes;
    uint32_t retries;
    uint32_t pause_ms; /* before it is sent again */
};

enum {
    PIECE_AGAIN = 1,
};

struct ring_driver {
    /* Fills an entry that has been zeroed. */
    void (*prepare)(struct dev *dev, const struct piece *piece, struct io_uring_sqe *sqe);
    /* Returns 0, a negative errno, or PIECE_AGAIN to have the piece, which it may alter, sent again. */
    int (*complete)(struct dev *dev, struct piece *piece, int result);
};

struct ring_pool;

/* Sets up `rings` rings and proves that they work. `flags` are IORING_SETUP_ flags. */
int ring_pool_create(uint32_t rings, uint32_t flags, struct ring_pool **out);
void ring_pool_destroy(struct ring_pool *pool);

/* Runs `ios` in pieces of at most `piece_bytes`, sets each result, and returns when none is in flight. */
void ring_pool_run(struct ring_pool *pool, const struct ring_driver *driver, struct dev *dev,
                   struct dev_io *ios, size_t count, uint32_t piece_bytes);

/* Runs one command that is not a transfer, and returns its result. The piece's `io` is not for the driver. */
int ring_pool_run_piece(struct ring_pool *pool, const struct ring_driver *driver, struct dev *dev,
                        struct piece piece);
