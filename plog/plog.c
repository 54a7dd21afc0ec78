/* Appending and reclaiming. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "plog/internal.h"
#include "util/crc.h"
#include "util/fault.h"

struct plog *plog_create(const struct region *region, bool protect)
{
    struct plog *plog = must_zalloc(sizeof(*plog));
    plog->region = region;
    plog->protect = protect;
    plog->workers = (uint32_t)region->layout.workers;
    plog->segments = (uint32_t)(region_area_bytes(region, REGION_LOG) / REGION_SEGMENT_BYTES);
    plog->data_bytes = region_area_bytes(region, REGION_DIRTY);
    plog->cursor_bytes = sizeof(struct cursor) + (plog->workers + plog->segments) * sizeof(uint32_t);
    plog->cursor = must_zalloc(plog->cursor_bytes);
    plog->capacity = region_area_bytes(region, REGION_LOG) / sizeof(struct plog_entry);
    plog->offsets = must_zalloc(plog->capacity * sizeof(*plog->offsets));
    plog_reset_cursor(plog);
    return plog;
}

void plog_destroy(struct plog *plog)
{
    free(plog->offsets);
    free(plog->cursor);
    free(plog);
}

void plog_reset_cursor(struct plog *plog)
{
    const struct cursor kept = {.head = plog->cursor->head, .tail = plog->cursor->tail};
    memset(plog->cursor, 0, plog->cursor_bytes);
    *plog->cursor = kept;
    for (uint32_t worker = 0; worker < plog->workers; worker++)
        *append_offset(plog, worker) = NO_SEGMENT;
    seal_renew(plog->cursor, plog->cursor_bytes);
}

static struct cursor *verified(const struct plog *plog)
{
    seal_verify(plog->cursor, max_u64(plog->cursor_bytes, sizeof(struct cursor)), "the cursor of the p-log");
    return plog->cursor;
}

void plog_publish(struct plog *plog)
{
    const struct cursor *cursor = plog->cursor;
    struct region_gauges *gauges = plog->region->gauges;
    seal_renew(plog->cursor, plog->cursor_bytes);
    atomic_store_explicit(&gauges->plog_bytes, cursor->live_bytes, memory_order_relaxed);
    atomic_store_explicit(&gauges->plog_entries, cursor->head.seq - cursor->tail.seq, memory_order_relaxed);
    atomic_store_explicit(&gauges->dirty_bytes, cursor->data_head - cursor->data_tail, memory_order_relaxed);
}

uint64_t plog_tail_seq(const struct plog *plog)
{
    return verified(plog)->tail.seq;
}

uint64_t plog_head_seq(const struct plog *plog)
{
    return verified(plog)->head.seq;
}

uint64_t plog_next_ino(const struct plog *plog)
{
    return verified(plog)->head.next_ino;
}

uint32_t plog_percent_full(const struct plog *plog)
{
    const struct cursor *cursor = plog->cursor;
    /* Segments can run out before bytes do, but each worker's current one may well be nearly empty. */
    const uint64_t filled_segments =
        minus_or_zero(cursor->used_segments, min_u64(plog->workers, plog->segments / 4));
    const uint64_t log_bytes = max_u64(cursor->live_bytes, filled_segments * REGION_SEGMENT_BYTES);
    return (uint32_t)max_u64(100 * log_bytes / (plog->segments * REGION_SEGMENT_BYTES),
                             100 * (cursor->data_head - cursor->data_tail) / plog->data_bytes);
}

const uint8_t *plog_data(const struct plog *plog, uint64_t position)
{
    return (const uint8_t *)region_area(plog->region, REGION_DIRTY) + position % plog->data_bytes;
}

/* ---- The two copies ---- */

static uint64_t room_at(uint32_t offset)
{
    return REGION_SEGMENT_BYTES - END_MARK_BYTES - offset % REGION_SEGMENT_BYTES;
}

/* The end mark goes first, so that what an earlier use left in the segment is never taken for an entry. */
static void write_copy(const struct plog *plog, enum region_area copy, uint32_t offset,
                       const struct plog_entry *entry)
{
    memset(copy_at(plog, copy, offset + entry->bytes), 0, END_MARK_BYTES);
    order_stores();
    memcpy(copy_at(plog, copy, offset), entry, entry->bytes);
    order_stores();
}

const struct plog_entry *plog_mend(struct plog *plog, uint32_t offset)
{
    struct plog_entry *good = copy_at(plog, REGION_LOG, offset);
    struct plog_entry *other = copy_at(plog, REGION_LOG_REPLICA, offset);
    if (!plog_entry_is_valid(good, room_at(offset))) {
        other = good;
        good = copy_at(plog, REGION_LOG_REPLICA, offset);
        if (!plog_entry_is_valid(good, room_at(offset)))
            return NULL;
    }
    if (memcmp(good, other, good->bytes) != 0) {
        if (good->seq <= plog->cursor->head.seq) /* else the append was merely cut short */
            plog->region->gauges->repairs++;
        else
            memset((uint8_t *)other + good->bytes, 0, END_MARK_BYTES);
        order_stores();
        memcpy(other, good, good->bytes);
    }
    return good;
}

const struct plog_entry *plog_entry_at(struct plog *plog, uint64_t seq)
{
    const uint32_t offset = plog->offsets[seq % plog->capacity];
    const struct plog_entry *entry = NULL;
    if (offset < plog->segments * REGION_SEGMENT_BYTES)
        entry = plog->protect ? plog_mend(plog, offset) : copy_at(plog, REGION_LOG, offset);
    if (!entry || entry->seq != seq)
        panic("memory is corrupt: p-log entry %" PRIu64 " fails its checksum", seq);
    return entry;
}

void plog_erase_segment(struct plog *plog, uint32_t offset)
{
    const uint32_t start = (uint32_t)round_down(offset, REGION_SEGMENT_BYTES);
    memset(copy_at(plog, REGION_LOG, start), 0, END_MARK_BYTES);
    memset(copy_at(plog, REGION_LOG_REPLICA, start), 0, END_MARK_BYTES);
    order_stores();
}

/* ---- Appending ---- */

/* A whole block of the file gets a whole block of the ring, so that it can go to the device from there. */
static uint64_t place_data(const struct plog *plog, const struct plog_change *write)
{
    const uint64_t skew = write->length >= BLOCK_BYTES ? write->offset % BLOCK_BYTES : 0;
    uint64_t position = plog->cursor->data_head;
    if (write->length >= BLOCK_BYTES)
        position += (skew - position) % BLOCK_BYTES;
    if (position % plog->data_bytes + write->length > plog->data_bytes)
        position = round_up(position, plog->data_bytes) + skew;
    return position;
}

static bool fits_own_segment(const struct plog *plog, const struct plog_entry *entry)
{
    const uint32_t offset = *append_offset(plog, entry->worker);
    return offset != NO_SEGMENT && entry->bytes <= room_at(offset);
}

bool plog_has_room(const struct plog *plog, const struct plog_entry *entry)
{
    const struct cursor *cursor = plog->cursor;
    const struct plog_change *write = write_of(entry);
    return (fits_own_segment(plog, entry) || cursor->used_segments < plog->segments) &&
           (!write || place_data(plog, write) + write->length - cursor->data_tail <= plog->data_bytes);
}

static uint32_t place_entry(const struct plog *plog, const struct plog_entry *entry)
{
    if (fits_own_segment(plog, entry))
        return *append_offset(plog, entry->worker);
    uint32_t offset = 0;
    while (*live_entries(plog, offset) > 0)
        offset += REGION_SEGMENT_BYTES;
    return offset;
}

void plog_account(struct plog *plog, const struct plog_entry *entry, uint32_t offset)
{
    struct cursor *cursor = plog->cursor;
    const struct plog_change *write = write_of(entry);
    if (write) {
        if (cursor->data_head == cursor->data_tail)
            cursor->data_tail = write->data_position;
        cursor->data_head = write->data_position + write->length;
    }
    if (entry->kind == OP_CREATE)
        cursor->head.next_ino = max_u64(cursor->head.next_ino, entry->ino + 1);
    cursor->head.seq = entry->seq;
    cursor->live_bytes += entry->bytes;
    cursor->used_segments += (*live_entries(plog, offset))++ == 0;
    *append_offset(plog, entry->worker) = offset + entry->bytes;
    plog->offsets[entry->seq % plog->capacity] = offset;
}

static void write_receipt(const struct plog *plog, uint32_t worker, const struct receipt_note *note)
{
    if (plog->protect)
        note_write(plog->region, NOTE_FIRST_RECEIPT + worker, note, sizeof(*note));
}

void plog_append(struct plog *plog, struct plog_entry *entry, const void *data)
{
    const struct cursor *cursor = verified(plog);
    assert(entry->worker < plog->workers && plog_has_room(plog, entry));
    struct plog_change *write = (struct plog_change *)write_of(entry);
    if (write) {
        write->data_position = place_data(plog, write);
        memcpy((void *)plog_data(plog, write->data_position), data, write->length);
        FAULT_POINT("plog.data_copied");
    }
    const uint32_t offset = place_entry(plog, entry);
    entry->seq = cursor->head.seq + 1;
    if (plog->protect)
        seal_set(entry, entry->bytes);
    write_copy(plog, REGION_LOG, offset, entry);
    FAULT_POINT("plog.primary_written");
    if (plog->protect)
        write_copy(plog, REGION_LOG_REPLICA, offset, entry);
    FAULT_POINT("plog.replica_written");

    plog_account(plog, entry, offset);
    plog_publish(plog);
    if (plog->protect || entry->kind == OP_CREATE)
        note_write(plog->region, NOTE_LOG_HEAD, &cursor->head, sizeof(cursor->head));
    FAULT_POINT("plog.head_written");

    /* Holding a step could block the very reclaiming that the next step waits for. */
    const bool partial = entry->flags & ENTRY_PARTIAL;
    if (partial)
        write_receipt(plog, entry->worker, &(struct receipt_note){entry->seq, entry->unique, entry->done});
    atomic_store_explicit(&plog->worker[entry->worker].held_seq, partial ? 0 : entry->seq,
                          memory_order_release);
}

const struct plog_entry *plog_receipt(const struct plog *plog, uint32_t worker, uint64_t unique)
{
    const struct plog_entry *receipt = &plog->worker[worker].receipt;
    return receipt->unique == unique && unique != 0 ? receipt : NULL;
}

void plog_release(struct plog *plog, uint32_t worker)
{
    const uint64_t held = atomic_load_explicit(&plog->worker[worker].held_seq, memory_order_relaxed);
    if (held == 0)
        return;
    write_receipt(plog, worker, &(struct receipt_note){.released_seq = held});
    atomic_store_explicit(&plog->worker[worker].held_seq, 0, memory_order_release);
}

/* ---- Reclaiming ---- */

static uint64_t last_unheld_seq(const struct plog *plog)
{
    uint64_t last = plog->cursor->head.seq;
    for (uint32_t worker = 0; worker < plog->workers; worker++) {
        const uint64_t held = atomic_load_explicit(&plog->worker[worker].held_seq, memory_order_acquire);
        if (held != 0)
            last = min_u64(last, held - 1);
    }
    return last;
}

static void free_segment(struct plog *plog, uint32_t offset)
{
    plog_erase_segment(plog, offset);
    plog->cursor->used_segments--;
    for (uint32_t worker = 0; worker < plog->workers; worker++)
        if (*append_offset(plog, worker) / REGION_SEGMENT_BYTES == offset / REGION_SEGMENT_BYTES)
            *append_offset(plog, worker) = NO_SEGMENT;
}

void plog_reclaim(struct plog *plog, plog_judge *is_spent, void *context, uint64_t journal_sure)
{
    struct cursor *cursor = verified(plog);
    const uint64_t first = cursor->tail.seq + 1;
    const uint64_t last = last_unheld_seq(plog);
    while (cursor->tail.seq < last) {
        const struct plog_entry *entry = plog_entry_at(plog, cursor->tail.seq + 1);
        if (!is_spent(context, entry))
            break;
        const struct plog_change *write = write_of(entry);
        if (write)
            cursor->data_tail = write->data_position + write->length;
        cursor->live_bytes -= entry->bytes;
        cursor->tail.seq++;
    }
    cursor->tail.journal_sure = journal_sure;
    FAULT_POINT("reclaim.judged");
    note_write(plog->region, NOTE_LOG_TAIL, &cursor->tail, sizeof(cursor->tail));
    FAULT_POINT("reclaim.tail_written");

    for (uint64_t seq = first; seq <= cursor->tail.seq; seq++) {
        const uint32_t offset = plog->offsets[seq % plog->capacity];
        if (--*live_entries(plog, offset) == 0)
            free_segment(plog, offset);
    }
    /* The start of the ring is the likeliest to be in the CPU's cache. */
    if (cursor->data_tail == cursor->data_head)
        cursor->data_tail = cursor->data_head = 0;
    plog_publish(plog);
    FAULT_POINT("reclaim.done");
}
