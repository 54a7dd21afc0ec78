/*
 * Notes: small records in the region, checksummed and kept twice. The primary is written first, so a kill at
 * any instruction leaves the old value or the new one. Each note has one writer at a time.
 */
#pragma once

#include "plog/region.h"

#define NOTE_BYTES UINT64_C(192)
#define NOTE_MAX_VALUE_BYTES (NOTE_BYTES - 8)

enum note_id {
    NOTE_LOG_HEAD,
    NOTE_LOG_TAIL,
    NOTE_REFS,
    NOTE_COMMIT_DUE,                                           /* the core's: when the timer next commits */
    NOTE_BACKGROUND_DEATHS,                                    /* the core's: struct background */
    NOTE_FIRST_RECEIPT = 8,                                    /* one for each worker */
    NOTE_FIRST_SLOT = NOTE_FIRST_RECEIPT + REGION_MAX_WORKERS, /* the front's: one for each worker */
    NOTE_COUNT = NOTE_FIRST_SLOT + REGION_MAX_WORKERS,
};

void note_write(const struct region *region, uint32_t id, const void *value, uint32_t bytes);

/*
 * Mends either copy from the other. What was never written reads as zeros. If both copies are damaged, the
 * value is zeros and the result false.
 */
bool note_read(const struct region *region, uint32_t id, void *value, uint32_t bytes);

/*
 * A successor sees every store that the dead process made, and no other. So to order two stores for it, it is
 * enough to stop the compiler from exchanging them.
 */
static inline void order_stores(void)
{
    atomic_signal_fence(memory_order_seq_cst);
}
