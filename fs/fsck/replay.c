/* Reading the journal into the view, across any damage. */
#include <stdlib.h>
#include <string.h>

#include "fs/fsck/records.h"

/* Returns false for a last record that power loss tore from its data. */
static bool apply(struct checker *checker, const struct record *record, uint64_t number, bool last)
{
    const bool may_be_torn = last && number >= checker->super.disk.journal_sure;
    const int data = may_be_torn ? record_check_data(checker->dev, record) : 0;
    if (data == -EBADMSG)
        return false;
    if (data != 0) /* a mount refuses this; the data pass finds any file that it harms */
        report(checker, MENDABLE, "data of journal record %" PRIu64 " cannot be read; keep the record",
               number);
    table_put_all(&checker->view.edits, record->items, record->item_bytes);
    checker->state = *record->state;
    checker->result->records++;
    return true;
}

/* Only a checkpoint changes these, and it writes the superblock before any further record. */
static bool belongs(const struct checker *checker, const struct record *record)
{
    const struct disk_state *expected = &checker->super.disk.state;
    return same_root(record->state, expected) && record->state->total_blocks == expected->total_blocks;
}

static int visit(void *context, uint64_t number, const void *payload, uint64_t bytes, bool last)
{
    struct record record;
    if (!record_parse(payload, bytes, &record) || !belongs(context, &record))
        return -EBADMSG;
    return apply(context, &record, number, last) ? 0 : JOURNAL_REJECT;
}

/*
 * Applies the items that are intact in `blocks` blocks from the head. With `blocks` 0, the length is unknown,
 * and it goes on only while items cross from one block to the next, since an earlier lap's items lie beyond.
 */
static uint64_t salvage_items(struct checker *checker, const struct records *ring, uint64_t blocks)
{
    const uint64_t head = checker->journal.head.offset;
    const uint8_t *bytes = (const uint8_t *)records_at(ring, head);
    const uint64_t room = (blocks ? blocks : ring->blocks - 1) * BLOCK_BYTES;
    uint64_t end = blocks ? room : BLOCK_BYTES;
    uint64_t count = 0;
    for (uint64_t at = 0; at < min_u64(end, room);) {
        struct record old;
        const uint64_t offset = (head + at / BLOCK_BYTES) % ring->blocks;
        const struct item *item = (const void *)(bytes + at);
        if (at % BLOCK_BYTES == 0 && records_parse(ring, offset, &old)) {
            at += records_length(ring, offset) * BLOCK_BYTES; /* the write that should replace it was lost */
        } else if (at % BLOCK_BYTES == 0 && ((const struct disk_node *)item)->magic == NODE_MAGIC) {
            at += BLOCK_BYTES; /* a misdirected write, whose items may be long out of date */
        } else if (item_is_valid(item, room - at)) {
            table_put(&checker->view.edits, item);
            count++;
            at += item_bytes(item);
            end = max_u64(end, round_up(at, BLOCK_BYTES));
        } else {
            at += sizeof(uint64_t);
        }
    }
    return count;
}

/* The records from the head up to `number` are damaged. */
static void bridge(struct checker *checker, const struct records *ring, uint64_t blocks, uint64_t number)
{
    const uint64_t first = checker->journal.head.number;
    const uint64_t salvaged = salvage_items(checker, ring, blocks);
    char which[64];
    if (number == first + 1)
        (void)snprintf(which, sizeof(which), "record %" PRIu64 " is", first);
    else
        (void)snprintf(which, sizeof(which), "records %" PRIu64 " to %" PRIu64 " are", first, number - 1);
    report(checker, DESTROYING,
           "journal %s damaged; keep the %" PRIu64
           " items that are intact, and lose any other change made there",
           which, salvaged);
    if (checker->hazards.count == 0)
        LIST_ADD(&checker->hazards, (struct hazard){{{0, 0}, KEY_MAX}, false});
    checker->journal.head.number = number;
}

/* Applies every later record. Returns the highest number on any, even that of an unfinished checkpoint. */
static uint64_t apply_survivors(struct checker *checker, const struct records *ring)
{
    struct journal_position *head = &checker->journal.head;
    position_list later = {0};
    struct record record;
    uint64_t highest = 0;
    for (uint64_t offset = 0; offset < ring->blocks; offset++) {
        const struct journal_header *header = records_at(ring, offset);
        if (header->volume_id != checker->journal.volume_id || header->number < head->number ||
            !records_parse(ring, offset, &record))
            continue;
        highest = max_u64(highest, header->number);
        if (belongs(checker, &record))
            LIST_ADD(&later, (struct journal_position){offset, header->number});
    }
    LIST_SORT(&later, records_compare);

    for (size_t i = 0; i < later.count; i++) {
        const struct journal_position next = later.at[i];
        if (next.number < head->number || !records_parse(ring, next.offset, &record))
            continue;
        if (next.number > head->number)
            bridge(checker, ring, (next.offset + ring->blocks - head->offset) % ring->blocks, next.number);
        *head = next;
        if (apply(checker, &record, next.number, i + 1 == later.count))
            *head = (struct journal_position){
                (next.offset + records_length(ring, next.offset)) % ring->blocks, next.number + 1};
    }
    free(later.at);
    return highest;
}

static void salvage_journal(struct checker *checker)
{
    const struct disk_super *disk = &checker->super.disk;
    struct journal *journal = &checker->journal;
    struct records ring;
    records_load(&ring, checker->dev, journal->first_block, journal->blocks);
    const uint64_t end = max_u64(apply_survivors(checker, &ring), disk->journal_sure);
    if (journal->head.number < end) {
        const bool has_header = records_at(&ring, journal->head.offset)->number == journal->head.number;
        const uint64_t blocks = has_header ? records_length(&ring, journal->head.offset) : 0;
        bridge(checker, &ring, blocks, end);
        /* The repair writes its own record beyond the head, and must leave these remains for a second try. */
        if (journal_used_blocks(journal) + blocks + 2 < journal->blocks)
            journal->head.offset = (journal->head.offset + blocks) % journal->blocks;
    }
    checker->state.seq = max_u64(checker->state.seq, disk->state.seq);
    checker->state.next_ino = max_u64(checker->state.next_ino, disk->state.next_ino);
    checker->journal_unreadable = !ring.whole;
    if (!checker->altered)
        report(checker, DESTROYING, "journal record %" PRIu64 " %s; end the journal before it",
               journal->head.number, ring.whole ? "is malformed" : "cannot be read");
    records_free(&ring);
}

int replay_journal(struct checker *checker)
{
    const struct disk_super *disk = &checker->super.disk;
    struct journal *journal = &checker->journal;
    *journal = super_journal(checker->dev, disk);
    checker->state = disk->state;
    checker->view.volume_id = disk->volume_id;

    const int result = journal_scan(journal, visit, checker);
    const bool clean = (disk->flags & SUPER_CLEAN) && journal->head.number == disk->journal_sure;
    const bool end_is_known = clean && checker->options->trust_clean;
    struct journal_position later;
    if (result != 0 || journal->head.number < disk->journal_sure ||
        (!end_is_known && journal_find_later(journal, &later) == 0))
        salvage_journal(checker);
    checker->result->clean = clean;

    /* Do not mistake a device that has gone away for a damaged volume. */
    struct super again;
    if (checker->journal_unreadable && super_read(checker->dev, &again, NULL) == -EIO && !checker->super_lost)
        return report_device(checker, -EIO, "read the journal");
    return 0;
}
