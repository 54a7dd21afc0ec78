/*
 * The entries of a directory. Each has a cursor, which orders a scan and never changes, and is found by name
 * through a bucket of cursors under the name's hash. Every function sees the op's own edits.
 */
#pragma once

#include "fs/core/inode.h"

struct dir_entry {
    const char *name;
    uint64_t cursor;
    uint64_t ino;
    uint32_t type; /* the S_IFMT bits of the mode */
};

/* Like inode_read_planned(), and -ENOTDIR unless it is a directory; -ENOENT if it has been removed. */
int directory_open(struct op *op, uint64_t ino, struct inode *directory);

/* -ENOENT if there is no such name, and another error if there cannot be. `entry->name` is set regardless. */
int directory_find(struct op *op, uint64_t directory, const char *name, struct dir_entry *entry);

/* Adds a name that is not there, at `entry->cursor`. */
int directory_add(struct op *op, uint64_t directory, const struct dir_entry *entry);
int directory_remove(struct op *op, uint64_t directory, const struct dir_entry *entry);

/* Makes an existing entry lead to another inode. */
void directory_repoint(struct op *op, uint64_t directory, const struct dir_entry *entry);

/* -ENOTEMPTY unless it is empty. */
int directory_check_empty(struct fs *fs, uint64_t directory);
