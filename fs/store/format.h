/*
 * The on-disk format, which docs/format.md describes in full. All fields are little-endian. A structure that
 * begins with `crc` is sealed (util/crc.h).
 *
 *   block 0, block 32    two copies of the superblock
 *   block 64 ...         the journal, as made by mkfs (journal/journal.h)
 *   the rest             tree nodes and file data, anywhere
 *
 * The state of a volume is the tree, overlaid with the items of each journal record in order.
 */
#pragma once

#include "journal/journal.h"
#include "util/omap.h"

#define FORMAT_MAGIC "ANANKEFS"
#define FORMAT_VERSION 1
#define FORMAT_KNOWN_INCOMPAT UINT64_C(0)
#define FORMAT_KNOWN_RO_COMPAT UINT64_C(0)

#define SUPER_COPIES 2
#define SUPER_SPACING_BLOCKS UINT64_C(32)
#define HEADER_BLOCKS UINT64_C(64) /* the superblocks, and zeros where other formats keep signatures */
#define VOLUME_MIN_BLOCKS (16 * MIB / BLOCK_BYTES)
#define VOLUME_MAX_BLOCKS (UINT64_C(1) << 48)
#define LABEL_BYTES 64
#define FILE_MAX_BYTES (UINT64_C(1) << 62)
/* No volume lives to count this many operations, records, inodes or cursors, so a higher one is damage. */
#define COUNTER_LIMIT (UINT64_C(1) << 55)
#define SYMLINK_MAX_BYTES 4095
#define XATTR_MAX_BYTES (64 * KIB)

/* ---- Items ---- */

/* An item's key is (id, type << 56 | offset). The id is an inode number, or VOLUME_ID. */
enum item_type {
    ITEM_INODE = 1,       /* offset 0: struct disk_inode */
    ITEM_CONTENT = 2,     /* offset 0: struct disk_content; a regular file without one is empty */
    ITEM_SYMLINK = 3,     /* offset n: the nth ITEM_MAX_VALUE_BYTES of the target */
    ITEM_XATTR = 4,       /* offset slot: struct disk_xattr */
    ITEM_XATTR_VALUE = 5, /* offset slot << 8 | n: the nth ITEM_MAX_VALUE_BYTES of the value */
    ITEM_ENTRY = 6,       /* offset cursor: struct disk_entry */
    ITEM_NAME = 7,        /* offset hash: the uint64_t cursors of the entries whose names have that hash */
    ITEM_MAP = 8,         /* offset window: where WINDOW_BLOCKS blocks of a file are */
    ITEM_ORPHAN = 9,      /* VOLUME_ID, offset ino: empty. The inode has no name, and is to be freed */
    ITEM_FREE = 10, /* VOLUME_ID, offset end: the uint64_t length of the free blocks just before `end` */
};

#define VOLUME_ID UINT64_C(0)
#define KEY_OFFSET_BITS 56
#define KEY_MAX_OFFSET ((UINT64_C(1) << KEY_OFFSET_BITS) - 1)
#define ITEM_MAX_VALUE_BYTES 1024

static inline struct key item_key(uint64_t id, enum item_type type, uint64_t offset)
{
    return (struct key){id, (uint64_t)type << KEY_OFFSET_BITS | offset};
}

static inline enum item_type key_type(struct key key)
{
    return (enum item_type)(key.low >> KEY_OFFSET_BITS);
}

static inline uint64_t key_offset(struct key key)
{
    return key.low & KEY_MAX_OFFSET;
}

static inline struct key xattr_value_key(uint64_t ino, uint64_t slot, uint64_t part)
{
    return item_key(ino, ITEM_XATTR_VALUE, slot << 8 | part);
}

enum item_flags {
    ITEM_DELETED = 1 << 0, /* not in the tree: this key has no item any more */
};

/*
 * An item has one form in the p-log, in memory, in the journal and in the tree, so the CRC made when an
 * operation is planned is the one that is verified years later. The value is padded with zeros to 8 bytes.
 */
struct item {
    uint32_t crc;
    uint16_t value_bytes;
    uint16_t flags;
    struct key key;
    uint8_t value[];
};
static_assert(sizeof(struct item) == 24, "disk layout");

/* ---- The tree ---- */

struct node_pointer {
    uint64_t block; /* 0: the tree is empty */
    uint64_t generation;
};

#define NODE_MAGIC UINT32_C(0x45444f4e) /* "NODE" */
#define NODE_MAX_LEVEL 12

/*
 * A node is one block: this header, the offset of each item in key order, and the items. An item above level
 * 0 holds a struct node_pointer, and its key is the lowest in that child.
 */
struct disk_node {
    uint32_t crc; /* of the whole block */
    uint32_t magic;
    uint64_t volume_id;
    struct node_pointer self;
    uint16_t level;
    uint16_t count;
    uint16_t offsets[];
};
static_assert(offsetof(struct disk_node, offsets) == 36, "disk layout");

/* ---- Superblock and journal records ---- */

/* The payload of a journal record is this, then `check_count` struct disk_check, then items in key order. */
struct disk_state {
    struct node_pointer root;
    uint64_t seq;      /* the metadata of every operation up to this one is durable */
    uint64_t next_ino; /* no lower number will be given out */
    uint64_t total_blocks;
    uint64_t free_blocks;     /* the sum of the ITEM_FREE lengths */
    uint64_t reserved_blocks; /* the sum of the RUN_RESERVED and RUN_LOST lengths */
    uint64_t tree_blocks;
    uint64_t inodes; /* the number of ITEM_INODE */
    uint64_t check_count;
    uint64_t spare[6]; /* written as zeros, ignored */
};
static_assert(sizeof(struct disk_state) == 128, "disk layout");

/* Data that was written with a record, not before it. The last record counts only if this data is whole. */
struct disk_check {
    uint64_t block;
    uint32_t blocks;
    uint32_t crc; /* of the array of the blocks' CRCs */
};
static_assert(sizeof(struct disk_check) == 16, "disk layout");

enum super_flags {
    SUPER_CLEAN = 1 << 0, /* unmounted in order, if no record follows `journal_sure` */
};

struct disk_super {
    uint32_t crc; /* of the whole block */
    uint32_t version;
    char magic[8];
    uint64_t incompat_features;  /* an unknown bit: refuse the volume */
    uint64_t ro_compat_features; /* an unknown bit: refuse to write */
    uint64_t compat_features;    /* an unknown bit: keep it */
    uint64_t generation;         /* the copy with the higher one is current */
    uint8_t uuid[16];
    char label[LABEL_BYTES]; /* ends in a NUL */
    uint64_t volume_id;      /* random; stamps nodes and records, and seeds the name hash */
    int64_t created_seconds;
    uint32_t block_bytes;
    uint32_t flags; /* enum super_flags */
    uint64_t journal_block;
    uint64_t journal_blocks;
    struct journal_position journal_tail; /* the first record that is not in the tree */
    uint64_t journal_sure;                /* every record with a lower number was flushed */
    struct disk_state state;              /* as of record journal_sure - 1 */
    uint8_t spare[3776];                  /* zeros from mkfs; kept as found */
};
static_assert(sizeof(struct disk_super) == BLOCK_BYTES, "disk layout");

/* ---- Values ---- */

enum inode_flags {
    INODE_HAS_XATTRS = 1 << 0, /* clear only if it has none */
};

/* A reader ignores any bytes of the value beyond this, and likewise for struct disk_content. */
struct disk_inode {
    uint32_t mode;
    uint32_t nlink;
    uint32_t uid;
    uint32_t gid;
    int64_t atime_seconds;
    int64_t mtime_seconds;
    int64_t ctime_seconds;
    uint32_t atime_ns;
    uint32_t mtime_ns;
    uint32_t ctime_ns;
    uint32_t flags; /* enum inode_flags */
    union {
        struct {
            uint64_t parent;
            uint64_t next_cursor;
        } directory;
        uint32_t symlink_bytes;
        uint32_t rdev; /* in the kernel's 32-bit encoding */
    };
};
static_assert(sizeof(struct disk_inode) == 72, "disk layout");

/* Bytes of a stored block that lie beyond `size` are zeros. Only reserved blocks may lie wholly beyond it. */
struct disk_content {
    uint64_t size;
    uint64_t blocks;      /* in the file's maps, of every kind */
    uint64_t lost_blocks; /* of those, RUN_LOST */
    uint64_t seq;         /* the file's content is durable up to this operation */
};
static_assert(sizeof(struct disk_content) == 32, "disk layout");

#define FIRST_CURSOR UINT64_C(3) /* 1 and 2 stand for "." and ".." */

struct disk_entry {
    uint64_t ino;
    uint8_t type; /* mode >> 12 */
    char name[];  /* the rest of the value; no NUL */
};

struct disk_xattr {
    uint32_t value_bytes;
    char name[]; /* the rest of the value; no NUL */
};

/* A map is a series of runs, in file order. Each is a struct disk_run, then for RUN_STORED a CRC a block. */
#define WINDOW_BLOCKS UINT64_C(64)

enum run_kind {
    RUN_HOLE,     /* never stored: the blocks that no run covers */
    RUN_STORED,   /* on the device */
    RUN_RESERVED, /* preallocated: reads as zeros, and has space set aside but no place */
    RUN_LOST,     /* its bytes were destroyed: reads fail until it is overwritten. Counts as reserved */
};

struct disk_run {
    uint64_t block : 48; /* on the device; 0 unless stored */
    uint64_t first : 6;  /* in the window */
    uint64_t extra : 6;  /* the length, less one */
    uint64_t kind : 4;
};
static_assert(sizeof(struct disk_run) == 8, "disk layout");
