/*
 * The journal: a ring of blocks on the device that holds numbered, checksummed records.
 *
 *   record:  struct journal_header · payload · zeros to the end of the block
 *
 * A record starts on a block boundary, right after the one before it, and may wrap around the ring's end.
 *
 *   1. A record is written only after the one before it has been flushed. So only the last can be torn, and a
 *      bad record that has a good successor was damaged afterwards.
 *   2. Numbers rise by one, which tells a record from the remains of an earlier lap.
 *   3. Blocks from the tail to the head are never written.
 *
 * The payload means nothing here. The caller keeps the tail somewhere durable, and serialises all calls.
 */
#pragma once

#include "dev/dev.h"

#define JOURNAL_MAGIC UINT32_C(0x4c4e524a) /* "JRNL" */

struct journal_header {
    uint32_t crc; /* of the rest of the header and the payload */
    uint32_t magic;
    uint64_t volume_id;
    uint64_t number;
    uint64_t payload_bytes;
};
static_assert(sizeof(struct journal_header) == 32, "disk layout");

/* Whether these bytes, which may be anything, can start a record in a ring of that size. */
static inline bool journal_header_is_possible(const struct journal_header *header, uint64_t ring_blocks)
{
    return header->magic == JOURNAL_MAGIC &&
           header->payload_bytes <= (ring_blocks - 1) * BLOCK_BYTES - sizeof(*header);
}

/* What the checksum covers: the header and the payload. */
static inline uint64_t journal_record_bytes(const struct journal_header *header)
{
    return sizeof(*header) + header->payload_bytes;
}

static inline uint64_t journal_record_blocks(const struct journal_header *header)
{
    return divide_up(journal_record_bytes(header), BLOCK_BYTES);
}

struct journal_position {
    uint64_t offset; /* in blocks from the start of the ring */
    uint64_t number; /* of the record that is, or will be, there */
};

struct journal {
    struct dev *dev;
    uint64_t volume_id;
    uint64_t first_block;
    uint64_t blocks;
    struct journal_position tail;
    struct journal_position head;
};

/* A record in memory. Start from zeros; the buffer is kept from one use to the next. */
struct journal_record {
    struct journal_header *header; /* block-aligned; the payload follows it */
    uint64_t capacity_blocks;
};

/* Makes room for a payload of `bytes` and returns it, for the caller to fill and then seal. */
void *journal_record_begin(struct journal_record *record, uint64_t bytes);
void journal_record_free(struct journal_record *record);

uint64_t journal_used_blocks(const struct journal *journal);

/* Numbers and checksums the record for the head. -ENOSPC if it would reach the tail. */
int journal_seal(const struct journal *journal, struct journal_record *record);

/*
 * Makes `restarted` an empty journal in the same ring, placed so that writing `record` there neither harms
 * `journal` nor continues it. Which of the two counts is then decided by the tail that the caller keeps.
 */
int journal_restart(const struct journal *journal, const struct journal_record *record,
                    struct journal *restarted);

/*
 * Writes a sealed record, together with `companions`, and flushes once. On success the head moves past it. On
 * failure the record may or may not be durable: the only safe course is to commit the very same one again.
 */
int journal_commit(struct journal *journal, const struct journal_record *record,
                   const struct dev_io *companions, size_t companion_count);

/* Durably erases the record at the head, which a scan has rejected. */
int journal_erase_head(const struct journal *journal);

/*
 * Takes one record of a scan. `last` says that no good record follows. Returns 0 to accept it, JOURNAL_REJECT
 * to end the scan before it, or a negative errno.
 */
typedef int journal_visitor(void *context, uint64_t number, const void *payload, uint64_t bytes, bool last);
#define JOURNAL_REJECT 1

/* Visits the records from the head on, and moves the head past each that is accepted. */
int journal_scan(struct journal *journal, journal_visitor *visit, void *context);

/*
 * Searches the whole ring for the first good record whose number is above the head's, which by (1) proves
 * damage. -ENOENT if there is none. Unreadable blocks are passed over.
 */
int journal_find_later(const struct journal *journal, struct journal_position *found);
