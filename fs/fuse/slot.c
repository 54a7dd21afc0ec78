#include "fs/fuse/slot.h"

#include <string.h>

#include "fs/fuse/wire.h"
#include "util/crc.h"

void slot_init(struct slot *slot, const struct region *region, uint32_t index)
{
    uint8_t *start = (uint8_t *)region_area(region, REGION_SLOTS) + index * REGION_SLOT_BYTES;
    slot->region = region;
    slot->index = index;
    slot->request = (void *)(start + REGION_SLOT_BYTES - SLOT_REQUEST_BYTES);
}

static uint32_t covered_bytes(const struct fuse_in_header *header)
{
    return header->opcode == FUSE_WRITE ? SLOT_WRITE_HEADER_BYTES : header->len;
}

static uint32_t copied_bytes(const struct slot_seal *seal)
{
    return (uint32_t)min_u64(covered_bytes(&seal->header), sizeof(seal->start));
}

/* Returns how many checksums it made. */
static uint32_t checksum_blocks(struct slot *slot)
{
    if (slot->request->opcode != FUSE_WRITE)
        return 0;
    const struct fuse_write_in *write = (const void *)(slot->request + 1);
    const uint32_t length = (uint32_t)min_u64(write->size, FS_MAX_IO_BYTES);
    return fs_checksum_write(write->offset, write + 1, length, slot->crcs);
}

static uint32_t checksum_data(struct slot *slot)
{
    return crc32c(slot->crcs, checksum_blocks(slot) * sizeof(*slot->crcs));
}

void slot_save_seal(const struct slot *slot)
{
    note_write(slot->region, NOTE_FIRST_SLOT + slot->index, &slot->seal,
               (uint32_t)offsetof(struct slot_seal, start) + copied_bytes(&slot->seal));
}

void slot_seal(struct slot *slot)
{
    struct slot_seal *seal = &slot->seal;
    seal->header = *slot->request;
    memcpy(seal->start, slot->request, copied_bytes(seal));
    seal->crc = crc32c(slot->request, covered_bytes(&seal->header));
    seal->data_crc = checksum_data(slot);
    seal->strikes = 0;
    seal->alone = false;
    slot_save_seal(slot);
}

void slot_accept_unsealed(struct slot *slot)
{
    slot->seal.header = *slot->request;
    checksum_blocks(slot);
}

void slot_empty(struct slot *slot)
{
    order_stores();
    *(volatile uint64_t *)&slot->request->unique = 0;
    order_stores();
    /* So that a stray write cannot bring an old FORGET back to life. */
    memset(slot->request, 0, sizeof(*slot->request));
    order_stores();
}

struct fs_source slot_source(const struct slot *slot)
{
    return (struct fs_source){slot->request, covered_bytes(&slot->seal.header), slot->seal.crc};
}

static bool has_no_answer(const struct fuse_in_header *header)
{
    return header->opcode == FUSE_FORGET || header->opcode == FUSE_BATCH_FORGET;
}

bool slot_awaits_answer(const struct slot *slot)
{
    return !has_no_answer(&slot->seal.header);
}

/* ---- Inheriting ---- */

static enum slot_state inherit_sealed(struct slot *slot)
{
    const struct slot_seal *seal = &slot->seal;
    const uint32_t copied = copied_bytes(seal);
    const bool start_differs = memcmp(slot->request, seal->start, copied) != 0;
    if (start_differs)
        memcpy(slot->request, seal->start, copied);
    if (crc32c(slot->request, covered_bytes(&seal->header)) == seal->crc &&
        checksum_data(slot) == seal->data_crc) {
        slot->region->gauges->repairs += start_differs;
        return SLOT_WHOLE;
    }
    /* To miss a FORGET only keeps an unlinked file's space until the unmount. */
    if (has_no_answer(&seal->header))
        return SLOT_EMPTY;
    memset((uint8_t *)slot->request + copied, 0, seal->header.len - copied);
    return SLOT_DAMAGED;
}

static enum slot_state inherit_unsealed(struct slot *slot, int fuse_fd)
{
    const struct fuse_in_header header = *slot->request;
    const bool fits = header.len >= sizeof(header) && header.len <= SLOT_REQUEST_BYTES;
    if (header.unique == 0 || !(has_no_answer(&header) ? fits : wire_is_waiting(fuse_fd, header.unique)))
        return SLOT_EMPTY;
    if (!fits)
        *slot->request = (struct fuse_in_header){.len = sizeof(header), .unique = header.unique};
    slot_seal(slot);
    return fits ? SLOT_WHOLE : SLOT_DAMAGED;
}

enum slot_state slot_inherit(struct slot *slot, int fuse_fd)
{
    note_read(slot->region, NOTE_FIRST_SLOT + slot->index, &slot->seal, sizeof(slot->seal));
    const struct fuse_in_header *sealed = &slot->seal.header;
    const bool seal_is_current =
        sealed->unique != 0 && (has_no_answer(sealed) ? slot->request->unique == sealed->unique
                                                      : wire_is_waiting(fuse_fd, sealed->unique));
    return seal_is_current ? inherit_sealed(slot) : inherit_unsealed(slot, fuse_fd);
}
