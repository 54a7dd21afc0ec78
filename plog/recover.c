/* Finding the live entries that a predecessor left, from nothing but checksummed bytes. */
#include <string.h>

#include "plog/internal.h"
#include "util/fault.h"

/* Files the segment's live entries by number, and raises `*highest` to the last. False if one is absurd. */
static bool scan_segment(struct plog *plog, uint32_t start, uint64_t *highest)
{
    const uint64_t tail = plog->cursor->tail.seq;
    bool has_live = false;
    const struct plog_entry *entry = NULL;
    for (uint32_t offset = start; (entry = plog_mend(plog, offset)); offset += entry->bytes) {
        if (entry->seq <= tail)
            continue;
        if (entry->seq - tail > plog->capacity || entry->worker >= plog->workers)
            return false;
        plog->offsets[entry->seq % plog->capacity] = offset + 1; /* so that 0 is none; see adopt() */
        *highest = max_u64(*highest, entry->seq);
        has_live = true;
    }
    if (!has_live)
        plog_erase_segment(plog, start);
    return true;
}

static bool data_is_in_ring(const struct plog *plog, const struct plog_entry *entry)
{
    const struct plog_change *write = write_of(entry);
    return !write || write->data_position % plog->data_bytes + write->length <= plog->data_bytes;
}

/* Takes the filed entries in order. False if one is missing. */
static bool adopt(struct plog *plog, uint64_t highest)
{
    for (uint64_t seq = plog->cursor->tail.seq + 1; seq <= highest; seq++) {
        const uint32_t filed = plog->offsets[seq % plog->capacity];
        if (filed == 0)
            return false;
        const struct plog_entry *entry = copy_at(plog, REGION_LOG, filed - 1);
        if (entry->seq != seq || !data_is_in_ring(plog, entry))
            return false;
        plog_account(plog, entry, filed - 1);
        plog->worker[entry->worker].receipt = *entry;
    }
    return true;
}

/* A worker's last entry is still held unless its receipt says otherwise. */
static void restore_hold(struct plog *plog, uint32_t index)
{
    struct worker *worker = &plog->worker[index];
    struct receipt_note note;
    note_read(plog->region, NOTE_FIRST_RECEIPT + index, &note, sizeof(note));
    if (worker->receipt.seq <= note.released_seq) {
        worker->receipt = (struct plog_entry){
            .unique = note.partial_unique, .flags = ENTRY_PARTIAL, .done = (uint32_t)note.partial_done};
    } else if (worker->receipt.flags & ENTRY_PARTIAL) {
        note = (struct receipt_note){worker->receipt.seq, worker->receipt.unique, worker->receipt.done};
        note_write(plog->region, NOTE_FIRST_RECEIPT + index, &note, sizeof(note));
    } else {
        worker->held_seq = worker->receipt.seq;
    }
}

static bool find_entries(struct plog *plog)
{
    uint64_t highest = max_u64(plog->cursor->head.seq, plog->cursor->tail.seq);
    for (uint32_t segment = 0; segment < plog->segments; segment++) {
        if (!scan_segment(plog, segment * (uint32_t)REGION_SEGMENT_BYTES, &highest))
            return false;
        FAULT_POINT("recover.segment_scanned");
    }
    plog->cursor->head.seq = plog->cursor->tail.seq;
    if (!adopt(plog, highest))
        return false;
    for (uint32_t worker = 0; worker < plog->workers; worker++)
        restore_hold(plog, worker);
    return true;
}

void plog_declare_lost(struct plog *plog)
{
    struct cursor *cursor = plog->cursor;
    cursor->tail.lost = true;
    cursor->head.seq = cursor->tail.seq;
    note_write(plog->region, NOTE_LOG_TAIL, &cursor->tail, sizeof(cursor->tail));
    plog->region->gauges->log_lost = true;
    plog->protect = false;
    memset(plog->worker, 0, sizeof(plog->worker));
    plog_reset_cursor(plog);
    plog_publish(plog);
}

void plog_recover(struct plog *plog, struct plog_marks *marks)
{
    struct cursor *cursor = plog->cursor;
    const bool have_head = note_read(plog->region, NOTE_LOG_HEAD, &cursor->head, sizeof(cursor->head));
    const bool have_tail = note_read(plog->region, NOTE_LOG_TAIL, &cursor->tail, sizeof(cursor->tail));
    if (cursor->tail.lost || !have_head || !have_tail || (plog->protect && !find_entries(plog)))
        plog_declare_lost(plog);
    plog->region->gauges->log_lost = cursor->tail.lost;
    plog_publish(plog);
    *marks = (struct plog_marks){cursor->tail.journal_sure, cursor->tail.lost};
}

void plog_start(struct plog *plog, uint64_t durable_seq, uint64_t next_ino, uint64_t journal_sure)
{
    struct cursor *cursor = plog->cursor;
    if (!plog->protect || cursor->tail.journal_sure == 0)
        cursor->head.seq = cursor->tail.seq = durable_seq;
    cursor->head.next_ino = max_u64(cursor->head.next_ino, next_ino);
    cursor->tail.journal_sure = journal_sure;
    note_write(plog->region, NOTE_LOG_TAIL, &cursor->tail, sizeof(cursor->tail));
    note_write(plog->region, NOTE_LOG_HEAD, &cursor->head, sizeof(cursor->head));
    plog_publish(plog);
}
