#include "journal/journal.h"

#include <stdlib.h>
#include <string.h>

#include "util/crc.h"
#include "util/fault.h"

#define READ_AHEAD_MIN_BLOCKS UINT64_C(32)
#define READ_AHEAD_MAX_BLOCKS UINT64_C(256)

/* Describes a transfer at `offset` in the ring, in two parts if it wraps. Returns how many. */
static size_t ring_io(const struct journal *journal, enum dev_direction direction, uint64_t offset,
                      uint64_t blocks, void *buffer, struct dev_io ios[2])
{
    offset %= journal->blocks;
    const uint64_t before_end = min_u64(blocks, journal->blocks - offset);
    ios[0] = (struct dev_io){direction, (uint32_t)before_end, journal->first_block + offset, buffer, 0};
    if (before_end == blocks)
        return 1;
    uint8_t *rest = (uint8_t *)buffer + before_end * BLOCK_BYTES;
    ios[1] = (struct dev_io){direction, (uint32_t)(blocks - before_end), journal->first_block, rest, 0};
    return 2;
}

static void advance_head(struct journal *journal, uint64_t blocks)
{
    journal->head.offset = (journal->head.offset + blocks) % journal->blocks;
    journal->head.number++;
}

uint64_t journal_used_blocks(const struct journal *journal)
{
    return (journal->head.offset + journal->blocks - journal->tail.offset) % journal->blocks;
}

/* ---- Writing ---- */

void *journal_record_begin(struct journal_record *record, uint64_t bytes)
{
    const struct journal_header header = {.magic = JOURNAL_MAGIC, .payload_bytes = bytes};
    const uint64_t blocks = journal_record_blocks(&header);
    if (blocks > record->capacity_blocks) {
        free(record->header);
        record->header = must_alloc_blocks(blocks);
        record->capacity_blocks = blocks;
    }
    *record->header = header;
    uint8_t *payload = (uint8_t *)(record->header + 1);
    memset(payload + bytes, 0, blocks * BLOCK_BYTES - journal_record_bytes(&header));
    return payload;
}

void journal_record_free(struct journal_record *record)
{
    free(record->header);
    *record = (struct journal_record){0};
}

int journal_seal(const struct journal *journal, struct journal_record *record)
{
    struct journal_header *header = record->header;
    if (journal_used_blocks(journal) + journal_record_blocks(header) >= journal->blocks)
        return -ENOSPC;
    header->volume_id = journal->volume_id;
    header->number = journal->head.number;
    seal_set(header, journal_record_bytes(header));
    return 0;
}

int journal_restart(const struct journal *journal, const struct journal_record *record,
                    struct journal *restarted)
{
    const uint64_t blocks = journal_record_blocks(record->header);
    if (journal_used_blocks(journal) + 1 + blocks >= journal->blocks)
        return -ENOSPC;
    /* Going back to the start keeps the journal in blocks that a sparse image has already allocated. */
    const bool start_is_free = blocks <= journal->tail.offset && journal->tail.offset <= journal->head.offset;
    *restarted = *journal;
    restarted->head.offset = start_is_free ? 0 : (journal->head.offset + 1) % journal->blocks;
    restarted->tail = restarted->head;
    return 0;
}

int journal_commit(struct journal *journal, const struct journal_record *record,
                   const struct dev_io *companions, size_t companion_count)
{
    seal_verify(record->header, journal_record_bytes(record->header), "a journal record");
    const uint64_t blocks = journal_record_blocks(record->header);
    struct dev_io *ios = must_alloc((companion_count + 2) * sizeof(*ios));
    size_t count = 0;
    for (; count < companion_count; count++)
        ios[count] = companions[count];
    count += ring_io(journal, DEV_WRITE, journal->head.offset, blocks, record->header, &ios[count]);
    int result = dev_transfer(journal->dev, ios, count);
    free(ios);
    if (result != 0)
        return result;
    FAULT_POINT("commit.record_written");
    result = dev_flush(journal->dev);
    if (result != 0)
        return result;
    FAULT_POINT("commit.record_flushed");
    advance_head(journal, blocks);
    return 0;
}

int journal_erase_head(const struct journal *journal)
{
    void *zeros = memset(must_alloc_blocks(1), 0, BLOCK_BYTES);
    const int result = dev_write(journal->dev, journal->first_block + journal->head.offset, 1, zeros);
    free(zeros);
    return result != 0 ? result : dev_flush(journal->dev);
}

/* ---- Reading ---- */

/* A window on the ring that moves forward. Its offsets go on rising where the ring wraps. */
struct reader {
    const struct journal *journal;
    uint8_t *buffer;
    uint64_t capacity;
    uint64_t start;
    uint64_t end;
    uint64_t keep_from; /* the caller is done with all before this */
    uint64_t ahead;
};

static uint8_t *reader_at(const struct reader *reader, uint64_t offset)
{
    return reader->buffer + (offset - reader->start) * BLOCK_BYTES;
}

static void reader_make_room(struct reader *reader, uint64_t end)
{
    if (end - reader->start <= reader->capacity)
        return;
    const uint64_t kept = minus_or_zero(reader->end, reader->keep_from);
    uint8_t *buffer = reader->buffer;
    if (end - reader->keep_from > reader->capacity) {
        reader->capacity = end - reader->keep_from + READ_AHEAD_MAX_BLOCKS;
        buffer = must_alloc_blocks(reader->capacity);
    }
    if (kept > 0)
        memmove(buffer, reader_at(reader, reader->keep_from), kept * BLOCK_BYTES);
    if (buffer != reader->buffer)
        free(reader->buffer);
    reader->buffer = buffer;
    reader->start = reader->keep_from;
    reader->end = reader->start + kept;
}

static int reader_read(struct reader *reader, uint64_t end)
{
    reader_make_room(reader, end);
    struct dev_io ios[2];
    const size_t count = ring_io(reader->journal, DEV_READ, reader->end, end - reader->end,
                                 reader_at(reader, reader->end), ios);
    const int result = dev_transfer(reader->journal->dev, ios, count);
    if (result == 0)
        reader->end = end;
    return result;
}

/* A bad block in what is merely read ahead is no reason to fail. */
static int reader_fill(struct reader *reader, uint64_t end)
{
    if (end <= reader->end)
        return 0;
    reader->ahead = min_u64(max_u64(2 * reader->ahead, READ_AHEAD_MIN_BLOCKS), READ_AHEAD_MAX_BLOCKS);
    if (reader_read(reader, min_u64(end + reader->ahead, reader->end + reader->journal->blocks)) == 0)
        return 0;
    reader->ahead = 0;
    return reader_read(reader, end);
}

/* Brings in the record at `offset` if it is good and its number is in range. -ENOENT if it is not. */
static int reader_load(struct reader *reader, uint64_t offset, uint64_t lowest, uint64_t highest,
                       struct journal_header *header)
{
    const struct journal *journal = reader->journal;
    if (offset > reader->end)
        reader->start = reader->end = offset;
    int result = reader_fill(reader, offset + 1);
    if (result != 0)
        return result;
    memcpy(header, reader_at(reader, offset), sizeof(*header));
    if (!journal_header_is_possible(header, journal->blocks) || header->volume_id != journal->volume_id ||
        header->number < lowest || header->number > highest)
        return -ENOENT;
    result = reader_fill(reader, offset + journal_record_blocks(header));
    if (result != 0)
        return result;
    return seal_holds(reader_at(reader, offset), journal_record_bytes(header)) ? 0 : -ENOENT;
}

static int scan(struct journal *journal, struct reader *reader, journal_visitor *visit, void *context)
{
    struct journal_header header;
    uint64_t offset = journal->head.offset;
    int found = reader_load(reader, offset, journal->head.number, journal->head.number, &header);
    while (found == 0) {
        const struct journal_header current = header;
        const uint64_t next = offset + journal_record_blocks(&current);
        reader->keep_from = offset;
        found = reader_load(reader, next, current.number + 1, current.number + 1, &header);
        const int verdict = visit(context, current.number, reader_at(reader, offset) + sizeof(current),
                                  current.payload_bytes, found != 0);
        if (verdict != 0)
            return verdict == JOURNAL_REJECT ? 0 : verdict;
        advance_head(journal, journal_record_blocks(&current));
        offset = next;
    }
    return found == -ENOENT ? 0 : found;
}

int journal_scan(struct journal *journal, journal_visitor *visit, void *context)
{
    const uint64_t head = journal->head.offset;
    struct reader reader = {.journal = journal, .start = head, .end = head, .keep_from = head};
    const int result = scan(journal, &reader, visit, context);
    free(reader.buffer);
    return result;
}

int journal_find_later(const struct journal *journal, struct journal_position *found)
{
    struct reader reader = {.journal = journal};
    uint64_t highest = UINT64_MAX;
    for (uint64_t offset = 0; offset < journal->blocks; offset++) {
        struct journal_header header;
        reader.keep_from = offset;
        if (reader_load(&reader, offset, journal->head.number + 1, highest, &header) == 0) {
            *found = (struct journal_position){offset, header.number};
            highest = header.number - 1;
        }
    }
    free(reader.buffer);
    return highest == UINT64_MAX ? -ENOENT : 0;
}
