/*
 * The model: what a directory tree must hold, in plain arrays, sharing no code with the core.
 *
 * Time is counted in steps, one for each action. A step does not change a node: it puts a new version in
 * front of the old. So every earlier state is still there when a power loss returns the volume to one of
 * them.
 */
#pragma once

#include <sys/stat.h>

#include "fs/core/fs.h"
#include "test/model/ranges.h"

struct content {
    const struct content *older;
    uint64_t step;
    uint64_t size;
    uint64_t blocks;
    struct ranges bytes;
    struct ranges stored;    /* whole blocks that count as data */
    struct ranges allocated; /* those, and the preallocated ones */
    bool stepwise;           /* made by a truncate or fallocate, which the core may do in parts */
    bool unfinished;         /* it was cut short: the file is somewhere between `older` and this */
};

struct name {
    const char *text;
    uint64_t cursor;
    uint64_t ino;
};

struct xattr {
    const char *name;
    const void *value;
    uint64_t bytes;
};

struct node {
    const struct node *older;
    uint64_t step;
    struct fs_stat stat; /* a regular file's size and blocks are in `content` */
    uint64_t references;
    uint64_t parent;
    uint64_t next_cursor;
    struct name *names; /* in the order of their cursors */
    size_t name_count;
    struct xattr *xattrs;
    size_t xattr_count;
    const void *target;
    const struct content *content;
    uint64_t content_floor; /* if this version is durable, so is the content up to that step */
};

struct history {
    uint64_t ino;
    const struct node *newest;
    uint64_t synced_step; /* its content is durable up to here */
};

struct model {
    struct arena arena;
    uint64_t root;
    uint64_t step;
    uint64_t synced_step;      /* all metadata is durable up to here */
    struct history *histories; /* by inode number; those of dead inodes stay */
    size_t count;
    size_t capacity;
};

/* `root` is an empty directory, which is durable. */
void model_init(struct model *model, const struct fs_stat *root);
void model_free(struct model *model);

static inline bool node_is_alive(const struct node *node)
{
    return node && (node->stat.nlink > 0 || node->references > 0);
}

struct fs_stat node_stat(const struct node *node);
const struct name *node_find_name(const struct node *directory, const char *text);
const struct xattr *node_find_xattr(const struct node *node, const char *name);

/* NULL unless it is alive. */
const struct node *model_find(const struct model *model, uint64_t ino);

/* This step's own version of a live node, with its own arrays, each of which has room for two more. */
struct node *model_edit(struct model *model, uint64_t ino);

/* `ino` is higher than any so far. */
struct node *model_add(struct model *model, uint64_t ino);

/* Takes back all that this step has done. */
void model_undo(struct model *model);

/* An fsync that began after `step` has succeeded. */
void model_note_synced(struct model *model, uint64_t ino, uint64_t step);

/* The mount has ended, and with it every reference. */
void model_forget_all(struct model *model);

/* The clock during a step. No two steps share a time. */
struct timespec model_time(uint64_t step);

/*
 * Does a request as the current step, and returns what fs_execute() must, given space and a sound device.
 * `new_ino` is the number for a create. An OP_READDIR takes references to `length` names after `offset`.
 */
int model_apply(struct model *model, const struct fs_request *request, uint64_t new_ino,
                struct fs_answer *answer);
