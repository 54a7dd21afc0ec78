#include "fs/store/record.h"

#include <stdlib.h>
#include <string.h>

#include "fs/store/super.h"
#include "util/crc.h"

bool record_parse(const void *payload, uint64_t bytes, struct record *record)
{
    const struct disk_state *state = payload;
    if (bytes < sizeof(*state) || !state_is_valid(state) || state->check_count > RECORD_MAX_CHECKED_BLOCKS)
        return false;
    const uint64_t header_bytes = sizeof(*state) + state->check_count * sizeof(struct disk_check);
    if (bytes < header_bytes)
        return false;
    *record = (struct record){
        .state = state,
        .checks = (const void *)(state + 1),
        .items = (const uint8_t *)payload + header_bytes,
        .item_bytes = bytes - header_bytes,
    };
    uint64_t checked_blocks = 0;
    for (uint64_t i = 0; i < state->check_count; i++) {
        if (record->checks[i].blocks == 0)
            return false;
        checked_blocks += record->checks[i].blocks;
    }
    return checked_blocks <= RECORD_MAX_CHECKED_BLOCKS && items_are_valid(record->items, record->item_bytes);
}

static bool check_holds(const struct disk_check *check, const uint8_t *data)
{
    uint32_t crc = 0;
    for (uint32_t i = 0; i < check->blocks; i++) {
        const uint32_t block_crc = crc32c(data + i * BLOCK_BYTES, BLOCK_BYTES);
        crc = crc32c_extend(crc, &block_crc, sizeof(block_crc));
    }
    return crc == check->crc;
}

int record_check_data(struct dev *dev, const struct record *record)
{
    const uint64_t count = record->state->check_count;
    struct dev_io ios[RECORD_MAX_CHECKED_BLOCKS];
    uint8_t *buffer = must_alloc_blocks(RECORD_MAX_CHECKED_BLOCKS);
    uint8_t *next = buffer;
    for (uint64_t i = 0; i < count; i++) {
        ios[i] = (struct dev_io){DEV_READ, record->checks[i].blocks, record->checks[i].block, next, 0};
        next += record->checks[i].blocks * BLOCK_BYTES;
    }
    int result = dev_transfer(dev, ios, count);
    for (uint64_t i = 0; result == 0 && i < count; i++)
        if (!check_holds(&record->checks[i], ios[i].buffer))
            result = -EBADMSG;
    free(buffer);
    return result;
}

/* Copies the union of the tables to `out`, if that is not NULL, and returns its size. */
static uint64_t copy_items(const struct table *older, const struct table *newer, uint8_t *out)
{
    struct omap_cursor old_at;
    struct omap_cursor new_at;
    const struct item *old_item = omap_first(&older->items, &old_at);
    const struct item *new_item = omap_first(&newer->items, &new_at);
    uint64_t bytes = 0;
    while (old_item || new_item) {
        const bool take_new = new_item && !(old_item && key_less(old_at.key, new_at.key));
        const struct item *item = take_new ? new_item : old_item;
        if (out)
            memcpy(out + bytes, item, item_bytes(item_verified(item)));
        bytes += item_bytes(item);
        if (old_item && (!take_new || key_equal(old_at.key, new_at.key)))
            old_item = omap_next(&old_at);
        if (take_new)
            new_item = omap_next(&new_at);
    }
    return bytes;
}

void record_build(struct journal_record *out, const struct disk_state *state, const struct disk_check *checks,
                  const struct table *older, const struct table *newer)
{
    const uint64_t check_bytes = state->check_count * sizeof(*checks);
    uint8_t *payload =
        journal_record_begin(out, sizeof(*state) + check_bytes + copy_items(older, newer, NULL));
    memcpy(payload, state, sizeof(*state));
    if (check_bytes > 0)
        memcpy(payload + sizeof(*state), checks, check_bytes);
    copy_items(older, newer, payload + sizeof(*state) + check_bytes);
}
