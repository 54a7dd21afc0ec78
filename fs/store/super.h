/* The two copies of the superblock. They are kept equal, so that either one alone is enough. */
#pragma once

#include "fs/store/format.h"

struct super {
    struct disk_super disk;
    uint32_t weaker_copy; /* the one to write first: if any is damaged or behind, this one */
    bool stale;           /* the device may not hold `disk` in both copies */
};

/*
 * Checks one copy, which may be anything: -EMEDIUMTYPE if it is no superblock, -EBADMSG if it is damaged,
 * -EPROTONOSUPPORT if it is of a format that this build cannot read.
 */
int super_check(const struct disk_super *disk);

/* Whether the counters and the root can be those of a volume. */
bool state_is_valid(const struct disk_state *state);

/* Reads the current copy. Fails as super_check() does, or with -EIO. */
int super_read(struct dev *dev, struct super *super, struct error *error);

/* Call after each change to `disk`: gives it the next generation and its checksum, and marks it stale. */
void super_changed(struct super *super);

/* If it is stale, writes and flushes one copy, then the other. */
int super_write(struct dev *dev, struct super *super);

/* The journal that a valid superblock describes, with its head at its tail. */
struct journal super_journal(struct dev *dev, const struct disk_super *disk);

/* The size of journal that suits a volume. */
uint64_t journal_blocks_for(uint64_t total_blocks);
