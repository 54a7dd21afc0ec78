/* The private state of the p-log, shared by appending and recovery. */
#pragma once

#include "plog/note.h"
#include "plog/plog.h"

#define NO_SEGMENT UINT32_MAX
#define END_MARK_BYTES 8

struct head_note {
    uint64_t seq;
    uint64_t next_ino;
};

struct tail_note {
    uint64_t seq;
    uint64_t journal_sure;
    uint64_t lost;
};

struct receipt_note {
    uint64_t released_seq;
    uint64_t partial_unique; /* a request of many steps, and how far it has got */
    uint64_t partial_done;
};

struct worker {
    _Atomic uint64_t held_seq; /* or 0 */
    struct plog_entry receipt; /* inherited from a predecessor */
};

/* Everything that decides where the next entry goes. One seal covers it, to the end of `cells`. */
struct cursor {
    uint32_t crc;
    uint32_t used_segments;
    struct head_note head;
    struct tail_note tail;
    uint64_t data_head;
    uint64_t data_tail;
    uint64_t live_bytes;
    uint32_t cells[]; /* append_offset() of each worker, then live_entries() of each segment */
};

struct plog {
    const struct region *region;
    bool protect;
    uint32_t workers;
    uint32_t segments;
    uint64_t data_bytes;
    struct cursor *cursor;
    size_t cursor_bytes;
    uint32_t *offsets; /* of each live entry, at its number modulo `capacity` */
    uint64_t capacity;
    struct worker worker[REGION_MAX_WORKERS];
};

/* Where the worker's next entry goes, or NO_SEGMENT. */
static inline uint32_t *append_offset(const struct plog *plog, uint32_t worker)
{
    return &plog->cursor->cells[worker];
}

/* How many the segment around `offset` holds. */
static inline uint32_t *live_entries(const struct plog *plog, uint32_t offset)
{
    return &plog->cursor->cells[plog->workers + offset / REGION_SEGMENT_BYTES];
}

static inline void *copy_at(const struct plog *plog, enum region_area copy, uint32_t offset)
{
    return (uint8_t *)region_area(plog->region, copy) + offset;
}

/* NULL unless the entry has bytes in the dirty area. */
static inline const struct plog_change *write_of(const struct plog_entry *entry)
{
    const struct plog_change *change = plog_entry_parts(entry).change;
    return change && change->kind == CHANGE_WRITE ? change : NULL;
}

/* Makes both copies hold the same valid entry at `offset`, and returns it. NULL if neither is valid. */
const struct plog_entry *plog_mend(struct plog *plog, uint32_t offset);

/* Enters the entry at `offset`, which follows the head, in the cursor. */
void plog_account(struct plog *plog, const struct plog_entry *entry, uint32_t offset);

void plog_erase_segment(struct plog *plog, uint32_t offset);
void plog_reset_cursor(struct plog *plog);

/* Seals the cursor and shows its figures in the gauges. */
void plog_publish(struct plog *plog);
