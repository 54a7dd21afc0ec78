/*
 * A p-log entry: one operation with all its results, so that applying it needs no decision and no read.
 *
 *   struct plog_entry
 *   struct plog_change    with TARGET_CONTENT: what happened to the file's bytes and size
 *   uint32_t[]            for a write: the CRC of its bytes in each file block; padded to 8 bytes
 *   struct plog_ref[]     with TARGET_REFERENCE: lookup counts after the operation
 *   edits                 with TARGET_METADATA: items to put in the tree; opaque to the p-log
 */
#pragma once

#include "util/base.h"

enum op_kind {
    OP_LOOKUP = 1,
    OP_READDIR,
    OP_FORGET,
    OP_CREATE,
    OP_LINK,
    OP_UNLINK,
    OP_RMDIR,
    OP_RENAME,
    OP_SETATTR,
    OP_WRITE,
    OP_FALLOCATE,
    OP_SETXATTR,
    OP_REMOVEXATTR,
    OP_KINDS,
};

/* The parts of the filesystem's state that leave the state gap independently. */
enum plog_target {
    TARGET_METADATA = 1 << 0,  /* names, attributes, times, xattrs: durable with any commit */
    TARGET_CONTENT = 1 << 1,   /* the bytes and size of `ino`: durable when that file is committed */
    TARGET_REFERENCE = 1 << 2, /* the kernel's hold on inodes: never durable; ends with FORGET */
};

enum plog_entry_flags {
    ENTRY_PARTIAL = 1 << 0,      /* a step of a long request, which has more to do */
    ENTRY_REPLACES = 1 << 1,     /* `ino`, and `other` unless it is orphaned, join the next commit */
    ENTRY_ORPHANS = 1 << 2,      /* `other` lost its last name */
    ENTRY_MODE_CHANGED = 1 << 3, /* setuid or setgid was dropped */
};

struct plog_entry {
    uint32_t crc;
    uint32_t bytes; /* of the whole entry; a multiple of 8 */
    uint64_t seq;
    uint64_t unique;
    uint64_t ino;   /* the inode that the operation is about */
    uint64_t other; /* the inode that an unlink or rename displaced, or 0 */
    uint8_t kind;   /* enum op_kind */
    uint8_t worker;
    uint8_t targets; /* enum plog_target */
    uint8_t flags;   /* enum plog_entry_flags */
    uint32_t done;   /* bytes written, or references forgotten so far */
    uint32_t ref_count;
    uint32_t edit_bytes;
};
static_assert(sizeof(struct plog_entry) == 56, "shared layout");

enum plog_change_kind {
    CHANGE_RESIZE,  /* only the size */
    CHANGE_WRITE,   /* the range holds the bytes at `data_position` */
    CHANGE_CUT,     /* the range reads as zeros, and its whole blocks are freed */
    CHANGE_RESERVE, /* the range, which is whole blocks of hole, is preallocated */
};

enum plog_change_flags {
    CHANGE_ZERO_HEAD = 1 << 0, /* a cut starts, or */
    CHANGE_ZERO_TAIL = 1 << 1, /* ends, inside a block that holds data */
};

/* What a change will cost when it is committed. It is set aside when the change is accepted. */
struct plog_cost {
    uint32_t new_blocks;    /* that the file did not have */
    uint32_t dirty_blocks;  /* that must be written */
    uint32_t journal_bytes; /* at most */
};

struct plog_change {
    uint64_t offset;
    uint64_t length;
    uint64_t size;          /* of the file afterwards */
    uint64_t blocks;        /* likewise */
    uint64_t data_position; /* in the dirty area, counted from the start of the mount */
    struct plog_cost cost;
    uint16_t kind;  /* enum plog_change_kind */
    uint16_t flags; /* enum plog_change_flags */
};
static_assert(sizeof(struct plog_change) == 56, "shared layout");

/* The count is absolute, so setting it twice does no harm. */
struct plog_ref {
    uint64_t ino;
    uint64_t count;
};

#define PLOG_MAX_ENTRY_BYTES (96 * KIB)

/* An entry's sections. Those that it lacks are NULL or empty. */
struct plog_parts {
    const struct plog_change *change;
    const uint32_t *crcs;
    const struct plog_ref *refs;
    const void *edits;
};

/* How many file blocks a write touches, and so how many CRCs it has. */
uint32_t plog_change_crc_count(const struct plog_change *change);

struct plog_parts plog_entry_parts(const struct plog_entry *entry);

/* The size that the header's counts and `change` (or NULL) add up to. */
uint64_t plog_entry_bytes(const struct plog_entry *entry, const struct plog_change *change);

/* Whether the `room` bytes at `entry`, which may be anything, start with a well-formed, intact entry. */
bool plog_entry_is_valid(const struct plog_entry *entry, uint64_t room);

const char *op_kind_name(enum op_kind kind);
