/* The payload of a journal record: the state of the volume, data to verify, and items. */
#pragma once

#include "fs/store/item.h"

/* A commit with more data than this flushes it first, so that a mount never has much to verify. */
#define RECORD_MAX_CHECKED_BLOCKS UINT64_C(256)

struct record {
    const struct disk_state *state;
    const struct disk_check *checks;
    const void *items;
    uint64_t item_bytes;
};

/* Returns false unless the payload, which may be anything, is well-formed down to each item. */
bool record_parse(const void *payload, uint64_t bytes, struct record *record);

/* 0 if the data that was written with the record is all there, -EBADMSG if not, or a device error. */
int record_check_data(struct dev *dev, const struct record *record);

/* Fills `out` with the items of both tables, those of `newer` taking precedence. It is not yet sealed. */
void record_build(struct journal_record *out, const struct disk_state *state, const struct disk_check *checks,
                  const struct table *older, const struct table *newer);
