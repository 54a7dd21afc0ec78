/*
 * Admission. An operation is logged only if there is room for it in the p-log, in the journal and on the
 * volume, for afterwards neither its commit nor its replay may fail for lack of any.
 *
 * Data is never overwritten in place, so a slack of blocks is kept from callers. Overwrites and deletions
 * borrow from it, and the commit that makes them durable pays it back.
 */
#pragma once

#include "fs/core/core.h"

/* What an operation's edits do to the size of the tree. */
enum growth {
    GROWTH_NONE,
    GROWTH_SLIGHT, /* never paid back, so on a full volume it may take only half of the slack */
    GROWTH_NEW,    /* refused on a full volume */
};

/* What has been tried for one operation. Start from zeros, but for `begun`. */
struct admission {
    bool begun; /* earlier steps of the request are done, so it may borrow from the slack to finish */
    uint32_t failed_commits;
    uint32_t settlings;
};

/* 0 without having stepped out; -EAGAIN after making room, when the plan is stale; or the caller's error. */
int budget_admit(struct fs *fs, const struct plog_entry *entry, enum growth growth,
                 struct admission *admission);

/* Whether the p-log has no room for the entry, and will have none until the device works again. */
bool budget_log_is_stuck(const struct fs *fs, const struct plog_entry *entry);

/* -ENOSPC unless callers can take so many blocks. It sets nothing aside. */
int budget_require(struct fs *fs, uint64_t blocks, bool begun);

/* Inodes die without admission. So many can be freed, and leave room for the checkpoint of that. */
uint64_t budget_reapable_inodes(struct fs *fs);

/* The most that a commit of everything would put in its record, and the most that is allowed. */
uint64_t budget_debt_bytes(struct fs *fs);
uint64_t budget_debt_limit_bytes(const struct fs *fs);

/* Shows the space in the gauges. */
void budget_publish(struct fs *fs);
