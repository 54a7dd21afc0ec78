/*
 * One block interface over an NVMe namespace, a block device or an image. Addresses and lengths are in blocks
 * of BLOCK_BYTES whatever the target's own sector size, so a volume is the same bytes through every path.
 *
 * Every call is synchronous and may be made from many threads at once; no call waits for another's I/O.
 * The caller's pulse (util/pulse.h) is paused meanwhile, so a slow device is not taken for a hang.
 * A write that has returned can be read back, but survives power loss only after a later dev_flush().
 */
#pragma once

#include <stdatomic.h>

#include "util/base.h"
#include "util/log.h"

enum dev_direction {
    DEV_READ,
    DEV_WRITE,
};

struct dev_io {
    enum dev_direction direction;
    uint32_t blocks; /* any length: the backend splits it at the device's limit */
    uint64_t block;
    void *buffer; /* aligned to BLOCK_BYTES */
    int result;   /* out: 0 or a negative errno */
};

struct dev;

/* What a backend provides. Tests bring their own, to simulate a device. */
struct dev_backend {
    /* Runs all of `ios` at once, in any order, sets each result, and returns when none is in flight. */
    void (*transfer)(struct dev *dev, struct dev_io *ios, size_t count);
    int (*flush)(struct dev *dev);
    int (*discard)(struct dev *dev, uint64_t block, uint64_t blocks); /* optional */
    int (*fence)(struct dev *dev);                                    /* optional */
    int (*measure)(struct dev *dev, uint64_t *blocks);                /* optional: the size right now */
    void (*close)(struct dev *dev);
};

/* A backend embeds this as its first member. */
struct dev {
    const struct dev_backend *backend;
    const char *kind; /* "nvme", "block" or "file" */
    const char *name; /* the path, escaped for messages */
    _Atomic uint64_t blocks;
};

struct dev_options {
    bool read_only;
    uint32_t threads; /* how many threads may call at once; their queues are set up ahead. 0 means 1 */
    /* If the target has been opened before, its name then. Notices about it are not repeated. */
    const char *known_as;
};

/* Opens and identifies the target, without reading it or excluding other users (see util/claim.h). */
int dev_open(const char *path, const struct dev_options *options, struct dev **out, struct error *error);
void dev_close(struct dev *dev);

/*
 * Waits until all I/O of the process that last passed the fence has ended, even if that process is dead, and
 * then makes the next one wait for ours. Nothing read before this returns can be trusted.
 */
int dev_fence(struct dev *dev);

/* Returns the first failure among `ios`. After a failed write the blocks hold old, new or mixed bytes. */
int dev_transfer(struct dev *dev, struct dev_io *ios, size_t count);
int dev_read(struct dev *dev, uint64_t block, uint32_t blocks, void *buffer);
int dev_write(struct dev *dev, uint64_t block, uint32_t blocks, const void *buffer);

/* After a failure, any write since the last good flush may be lost, and must be made again. */
int dev_flush(struct dev *dev);

/* The blocks' contents become undefined. -EOPNOTSUPP where the target cannot do it. */
int dev_discard(struct dev *dev, uint64_t block, uint64_t blocks);

/* Updates `blocks` after the target has grown. */
int dev_measure(struct dev *dev);
