/* One thing that a client does: performing it on the core, and judging the outcome by the model. */
#pragma once

#include "test/model/compare.h"

enum action_kind {
    ACTION_REQUEST,    /* an OP_READDIR lists `length` names after the cursor `offset`, with references */
    ACTION_READ,       /* ino, offset, length */
    ACTION_INSPECT,    /* ino: reads all about it */
    ACTION_FSYNC,      /* ino */
    ACTION_CHECKPOINT, /* which is also an fsync of the metadata */
    ACTION_GROW,       /* length: the blocks to add */
    ACTION_REMOUNT,
};

/* What it points to lasts as long as the model. */
struct action {
    enum action_kind kind;
    struct fs_request request;
};

struct outcome {
    int result;
    struct fs_answer answer;
    struct error error;
};

/* Changes nothing in the model, so it can be repeated. Of a remount, it does the unmount. */
void action_perform(const struct action *action, struct fs *fs, const struct model *model,
                    struct outcome *outcome);

/* Which failures the circumstances explain. ENOSPC needs no excuse, only a volume that is really full. */
enum excuses {
    EXCUSE_NOTHING,
    EXCUSE_EIO,
};

/* Does the action in the model, as its current step, unless it has failed with an excuse. */
int action_judge(const struct action *action, const struct outcome *outcome, struct fs *fs,
                 struct model *model, enum excuses excuses, struct error *error);

/* For a successful action that began after `step`: notes what it has made durable. */
void action_note_durable(const struct action *action, struct model *model, uint64_t step);

struct error action_describe(const struct action *action);
