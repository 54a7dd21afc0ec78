/*
 * The p-log: every operation whose effects may not all be on disk, kept in the region for a successor.
 *
 * The log area is cut into segments. A worker appends only to a segment of its own, and takes another when
 * that is full, so one busy worker can use the whole area. The replica area mirrors it, offset for offset.
 *
 *   segment:  entry · entry · ... · eight zero bytes
 *
 * The bytes of writes go to the dirty area, a ring, in the order of their entries.
 *
 *   1. Sequence numbers are consecutive across all workers. The live entries are those after the tail.
 *   2. An entry exists once its primary copy is whole. Its data is written before that; its replica and
 *      then the head note after. So a number missing up to the head is damage, never an unfinished append.
 *   3. Entries are reclaimed oldest first. Whatever a live entry did, everything done since is live too.
 *   4. An entry is held from its append until its worker calls plog_release(), across any number of crashes.
 *   5. Neither a live entry nor its data ever changes. What is durable is recorded on the disk alone.
 *
 * The caller serialises all calls but plog_release() and plog_receipt(), which concern one worker only.
 */
#pragma once

#include "plog/entry.h"
#include "plog/region.h"

struct plog;

/* Without `protect`, entries are neither checksummed nor replicated, and no successor reads them. */
struct plog *plog_create(const struct region *region, bool protect);
void plog_destroy(struct plog *plog);

/* What a successor needs to know besides the entries. All zeros in a new region. */
struct plog_marks {
    uint64_t journal_sure; /* the journal has at least the records below this number */
    bool lost;             /* entries were destroyed: the log stays empty and unprotected from then on */
};

/* Finds the live entries, and mends either copy from the other. It can be killed and run again. */
void plog_recover(struct plog *plog, struct plog_marks *marks);

/* Call after plog_recover(), before appending. If the log has no history, it starts after `durable_seq`. */
void plog_start(struct plog *plog, uint64_t durable_seq, uint64_t next_ino, uint64_t journal_sure);

/* Drops all entries, for good: see plog_marks.lost. */
void plog_declare_lost(struct plog *plog);

/* The live entries are those above the first and up to the second. */
uint64_t plog_tail_seq(const struct plog *plog);
uint64_t plog_head_seq(const struct plog *plog);

/* A live entry, verified, and mended if need be. Ends the process if both copies are damaged. */
const struct plog_entry *plog_entry_at(struct plog *plog, uint64_t seq);

/* The bytes at a position in the dirty area. Those of one write are contiguous. */
const uint8_t *plog_data(const struct plog *plog, uint64_t position);

/* One above the highest inode number that was ever logged or durable. */
uint64_t plog_next_ino(const struct plog *plog);

bool plog_has_room(const struct plog *plog, const struct plog_entry *entry);

/* How full the fuller of the log and the dirty area is. */
uint32_t plog_percent_full(const struct plog *plog);

/*
 * Numbers and seals `entry`, sets the position of a write's `data`, and logs both. There must be room. An
 * entry with ENTRY_PARTIAL is not held: its progress goes into the worker's receipt instead.
 */
void plog_append(struct plog *plog, struct plog_entry *entry, const void *data);

/* The header of the last entry that a predecessor logged for this request, or NULL. */
const struct plog_entry *plog_receipt(const struct plog *plog, uint32_t worker, uint64_t unique);

void plog_release(struct plog *plog, uint32_t worker);

/* Reclaims from the tail for as long as entries are not held and `is_spent` agrees. */
typedef bool plog_judge(void *context, const struct plog_entry *entry);
void plog_reclaim(struct plog *plog, plog_judge *is_spent, void *context, uint64_t journal_sure);
