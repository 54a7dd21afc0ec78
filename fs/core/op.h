/*
 * An operation in the making. A planner reads the filesystem and describes the whole outcome here, changing
 * nothing else; op_run() then logs that description as one p-log entry and applies the entry.
 */
#pragma once

#include "fs/core/budget.h"

#define OP_MAX_REFERENCES FS_MAX_LISTED
#define OP_MAX_EDIT_BYTES (PLOG_MAX_ENTRY_BYTES - 2 * KIB)

struct reference_change {
    uint64_t ino;
    uint64_t taken;
    uint64_t dropped;
};

struct op {
    struct fs *fs;
    const struct fs_request *request;
    struct fs_answer *answer;
    struct timespec now;
    /* The part of a long request that this step is to do. */
    uint64_t start;
    uint64_t end;
    bool last_step;
    bool begun; /* an earlier step is logged */

    /* The plan. It is empty each time a planner is called. */
    struct plog_entry header; /* a planner sets ino, other, flags and done */
    struct plog_change change;
    enum growth growth;
    uint32_t reference_count;
    struct reference_change *references;
    uint8_t *edits;

    const uint32_t *crcs; /* of a write */
    struct plog_entry *entry;
};

/* Returns 0 or the error of the request. It may be called many times, and may step out. */
typedef int op_planner(struct op *op);

struct op *ops_create(struct fs *fs, uint32_t workers);
void ops_destroy(struct op *ops, uint32_t workers);

/* The worker's op, set for a request that is done in one step. */
struct op *op_begin(struct fs *fs, const struct fs_request *request, struct fs_answer *answer);

/* Plans, waits for room, logs and applies. After a failure nothing has changed. */
int op_run(struct op *op, op_planner *plan);

/* ---- For planners ---- */

/* Like store_get(), but it sees the op's own edits. */
int op_get(struct op *op, struct key key, const struct item **found);
void op_put(struct op *op, struct key key, const void *value, uint64_t bytes);
void op_delete(struct op *op, struct key key);

/* A long value is a series of items, at the keys from `first` on. */
void op_put_long(struct op *op, struct key first, const void *value, uint64_t bytes);
int long_value_read(struct fs *fs, struct key first, void *value, uint64_t bytes);

void op_set_change(struct op *op, const struct plog_change *change);
void op_reference(struct op *op, uint64_t ino, uint64_t taken, uint64_t dropped);

/* ---- For op_run() and recovery ---- */

/* Carries out those effects of a logged entry that `targets` names. It reads nothing, and cannot fail. */
void op_apply(struct fs *fs, const struct plog_entry *entry, uint32_t targets);
