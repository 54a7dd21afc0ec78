#include "fs/fsck/records.h"

#include <stdlib.h>
#include <string.h>

#include "util/crc.h"

#define READ_BLOCKS (MIB / BLOCK_BYTES)

void records_load(struct records *ring, struct dev *dev, uint64_t first_block, uint64_t blocks)
{
    *ring = (struct records){must_alloc_blocks(2 * blocks), blocks, true};
    for (uint64_t at = 0; at < blocks; at += READ_BLOCKS)
        ring->whole &= read_what_remains(dev, first_block + at, min_u64(READ_BLOCKS, blocks - at),
                                         ring->bytes + at * BLOCK_BYTES);
    memcpy(ring->bytes + blocks * BLOCK_BYTES, ring->bytes, blocks * BLOCK_BYTES);
}

void records_free(struct records *ring)
{
    free(ring->bytes);
    *ring = (struct records){0};
}

uint64_t records_length(const struct records *ring, uint64_t offset)
{
    const struct journal_header *header = records_at(ring, offset);
    return journal_header_is_possible(header, ring->blocks) ? journal_record_blocks(header) : 0;
}

bool records_parse(const struct records *ring, uint64_t offset, struct record *record)
{
    const struct journal_header *header = records_at(ring, offset);
    return records_length(ring, offset) > 0 && header->number < COUNTER_LIMIT &&
           seal_holds(header, journal_record_bytes(header)) &&
           record_parse(header + 1, header->payload_bytes, record);
}

int records_compare(const void *a, const void *b)
{
    return compare_u64(((const struct journal_position *)a)->number,
                       ((const struct journal_position *)b)->number);
}
