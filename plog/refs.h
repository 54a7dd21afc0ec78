/*
 * The kernel's lookup count of every inode that it knows, in the region, checksummed and kept twice.
 *
 * A count is folded in here as soon as its operation is logged, so no reference ever keeps an entry in the
 * log. The table is an unordered array of cells, each for a few neighbouring inode numbers; the index over it
 * is private, and is rebuilt by a successor. The caller serialises all calls.
 */
#pragma once

#include "plog/region.h"

/* A count that can no longer be known. It never falls, so the inode lives until the mount ends. */
#define REFS_UNKNOWN UINT64_C(0xffffffff)

struct refs;

struct refs *refs_create(const struct region *region);
void refs_destroy(struct refs *refs);
void refs_recover(struct refs *refs);

/* Once a cell is lost in both copies, or the table overflows, any inode without one is REFS_UNKNOWN. */
uint64_t refs_get(struct refs *refs, uint64_t ino);
void refs_set(struct refs *refs, uint64_t ino, uint64_t count);

static inline uint64_t refs_add(uint64_t count, uint64_t taken)
{
    return min_u64(count + taken, REFS_UNKNOWN);
}

static inline uint64_t refs_subtract(uint64_t count, uint64_t dropped)
{
    return count == REFS_UNKNOWN ? count : minus_or_zero(count, dropped);
}
