/*
 * The region: the one piece of memory that outlives a daemon. It is a memfd, sealed against resizing.
 *
 *   layout ×2     where everything below is; written once, by region_create()
 *   gauges        figures for `ananke status`; unchecked, and never used by recovery
 *   notes ×2      small checksummed records (plog/note.h)
 *   slots         one request buffer for each worker
 *   log ×2        the p-log (plog/plog.h)
 *   dirty         the bytes of writes that are not yet on disk
 *   references ×2 the kernel's lookup counts (plog/refs.h); sparse
 *
 * Nothing in the region is a pointer, and the two copies of anything lie far apart.
 */
#pragma once

#include <stdatomic.h>

#include "util/base.h"
#include "util/log.h"

/* Covers every structure in the region, the items inside log entries included. */
#define REGION_VERSION 1

#define REGION_MAX_WORKERS 64
#define REGION_MAX_WRITE_BYTES MIB
#define REGION_SLOT_BYTES (REGION_MAX_WRITE_BYTES + 2 * BLOCK_BYTES)
#define REGION_SEGMENT_BYTES (128 * KIB) /* the log is handed to workers in pieces of this size */
#define REGION_MIN_LOG_BYTES (512 * KIB)
#define REGION_MAX_LOG_BYTES (256 * MIB)
#define REGION_MIN_DIRTY_BYTES (4 * MIB)
#define REGION_MAX_DIRTY_BYTES (2 * GIB)

struct region_sizes {
    uint32_t workers;
    uint64_t log_bytes; /* of each copy, all workers together */
    uint64_t dirty_bytes;
};

#define REGION_DEFAULT_SIZES \
    ((struct region_sizes){.workers = 8, .log_bytes = 4 * MIB, .dirty_bytes = 32 * MIB})

enum region_area {
    REGION_GAUGES,
    REGION_NOTES,
    REGION_SLOTS,
    REGION_LOG,
    REGION_DIRTY,
    REGION_NOTES_REPLICA,
    REGION_LOG_REPLICA,
    REGION_REFS,
    REGION_REFS_REPLICA,
    REGION_AREAS,
};

struct region_layout {
    uint32_t crc;
    uint32_t version;
    uint64_t magic;
    uint64_t total_bytes;
    uint64_t workers;
    struct {
        uint64_t offset;
        uint64_t bytes;
    } areas[REGION_AREAS];
};
static_assert(sizeof(struct region_layout) == 176, "shared layout");

/* Written by the daemon as it works. A reader must expect any value at all. */
struct region_gauges {
    _Atomic uint64_t plog_bytes; /* of live entries, one copy */
    _Atomic uint64_t plog_entries;
    _Atomic uint64_t dirty_bytes;
    _Atomic uint64_t total_bytes; /* of the volume, as statfs reports it */
    _Atomic uint64_t free_bytes;
    _Atomic uint64_t commits;
    _Atomic uint64_t checkpoints;
    _Atomic uint64_t io_errors;   /* commits and reads that the device failed, or that failed a checksum */
    _Atomic uint64_t lost_blocks; /* blocks of dirty data that were damaged before they reached the disk */
    _Atomic uint64_t repairs;     /* p-log entries and waiting requests that were mended from a copy */
    _Atomic uint64_t poisoned_requests; /* answered with EIO because they kept killing the daemon */
    _Atomic uint64_t log_lost;          /* not zero: both copies of the p-log were damaged */
};

/* One process's mapping. */
struct region {
    uint8_t *base;
    struct region_layout layout; /* a private, verified copy */
    struct region_gauges *gauges;
};

/* Returns a close-on-exec memfd, or a negative errno. */
int region_create(const struct region_sizes *sizes, struct error *error);

/*
 * Maps the region without touching more than its layout. The caller keeps `fd`. -EPROTO if the region is of a
 * version that this build cannot read, -EBADMSG if both copies of the layout are damaged.
 */
int region_map(int fd, struct region *region, struct error *error);
void region_unmap(struct region *region);

/* For a new region, before any daemon has it: see util/memory.h. */
void region_make_huge(const struct region *region);

/* Faults in every area that a daemon writes in the course of a request, and locks the slots in memory. */
void region_populate(const struct region *region);

static inline void *region_area(const struct region *region, enum region_area area)
{
    return region->base + region->layout.areas[area].offset;
}

static inline uint64_t region_area_bytes(const struct region *region, enum region_area area)
{
    return region->layout.areas[area].bytes;
}
