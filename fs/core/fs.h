/*
 * The filesystem core. It knows nothing of FUSE.
 *
 * A request that changes anything goes through fs_execute() in three steps: it is planned, which may fail or
 * read the device but changes nothing; the plan is appended to the p-log; and the logged entry is applied,
 * which cannot fail. Recovery applies the same entries with the same function.
 *
 * All calls are thread-safe, each worker number being used by one thread at a time. They return 0 or a
 * negative errno; -ESTALE means that an inode does not exist. The caller has already checked permissions.
 */
#pragma once

#include <stdio.h>
#include <time.h>

#include "dev/dev.h"
#include "plog/entry.h"
#include "plog/region.h"
#include "util/options.h"
#include "util/pulse.h"

#define FS_ROOT_INO UINT64_C(1)
#define FS_NAME_MAX 255
#define FS_SYMLINK_MAX 4095
#define FS_XATTR_MAX (64 * KIB)
#define FS_LINK_MAX UINT32_C(0x7fffffff)
#define FS_MAX_FILE_BYTES (UINT64_C(1) << 62)
#define FS_MAX_IO_BYTES REGION_MAX_WRITE_BYTES
#define FS_READ_BUFFER_BYTES (FS_MAX_IO_BYTES + BLOCK_BYTES)
#define FS_MAX_IO_BLOCKS (FS_READ_BUFFER_BYTES / BLOCK_BYTES)
#define FS_MAX_LISTED 1024

struct fs;

/* ---- Life cycle ---- */

struct fs_recovery {
    uint64_t acted;
    uint64_t modified;
    uint64_t ignored;
    uint64_t journal_records;
    uint64_t fence_ns;
    uint64_t journal_ns;
    uint64_t replay_ns;
    bool log_lost; /* both copies were damaged: the volume stands at its last commit and refuses changes */
};

/* Allocates, and touches neither the device nor the region. Both must outlive the result. */
struct fs *fs_create(struct dev *dev, const struct region *region, const struct fs_options *options);

/* Mounts a volume if the region is new, and otherwise carries on from the daemon that last used it. */
int fs_recover(struct fs *fs, struct fs_recovery *report, struct error *error);

/*
 * Starts the thread that commits on a timer and ahead of pressure. Without it the core is deterministic: a
 * caller that runs short of room commits for itself. `after_fault` says that the predecessor died by its own
 * doing; once that thread's work has killed several, it begins with a rest.
 */
void fs_start_background(struct fs *fs, bool after_fault);

/* That thread's, for the watchdog. */
struct pulse *fs_background_pulse(struct fs *fs);

/* `hook` runs on a calling thread that is about to wait for the device. It must not call the core. */
void fs_set_wait_hook(struct fs *fs, void (*hook)(void *context), void *context);

/* Unmounts: frees all orphans, commits everything and marks the volume clean. No call may be in progress. */
int fs_finish(struct fs *fs, struct error *error);

/* Frees memory and writes nothing, so without fs_finish() it is a crash. */
void fs_destroy(struct fs *fs);

/* ---- Requests that are logged ---- */

struct fs_stat {
    uint64_t ino;
    uint64_t size;
    uint64_t blocks; /* of BLOCK_BYTES */
    uint32_t mode;
    uint32_t nlink;
    uint32_t uid;
    uint32_t gid;
    uint32_t rdev;
    struct timespec atime;
    struct timespec mtime;
    struct timespec ctime;
};

enum fs_request_flags {
    FS_SET_MODE = 1 << 0,
    FS_SET_UID = 1 << 1,
    FS_SET_GID = 1 << 2,
    FS_SET_SIZE = 1 << 3,
    FS_SET_ATIME = 1 << 4, /* a tv_nsec of UTIME_NOW means now */
    FS_SET_MTIME = 1 << 5,
    FS_SET_CTIME = 1 << 6,
    FS_DROP_SETID = 1 << 7,  /* write, setattr, fallocate; for setxattr of an access ACL, setgid alone */
    FS_KEEP_TIMES = 1 << 8,  /* write: it comes from the kernel's cache, which keeps the times itself */
    FS_NOREPLACE = 1 << 9,   /* rename; setxattr (XATTR_CREATE) */
    FS_EXCHANGE = 1 << 10,   /* rename */
    FS_MUST_EXIST = 1 << 11, /* setxattr (XATTR_REPLACE) */
    FS_KEEP_SIZE = 1 << 12,  /* fallocate */
    FS_PUNCH = 1 << 13,      /* fallocate */
    FS_ZERO = 1 << 14,       /* fallocate */
};

struct fs_forget {
    uint64_t ino;
    uint64_t count;
};

/* Which request this is. After a crash, the same worker must repeat the same request, if it repeats any. */
struct fs_call {
    uint32_t worker;
    uint64_t unique; /* never zero, never used twice in one mount */
};

/* The message that a request was decoded from, if there is one. */
struct fs_source {
    const void *bytes;
    uint32_t length;
    uint32_t crc;
};

/* Ends the process if the message has changed. */
void fs_source_verify(struct fs_source source);

/*
 *   OP_LOOKUP       ino, name                                       takes a reference
 *   OP_FORGET       data (struct fs_forget[]), length (how many)    drops references
 *   OP_CREATE       ino, name, mode, umask, uid, gid, rdev; for a symlink, data and length. Takes a reference
 *   OP_LINK         ino (the file), new_parent, new_name            takes a reference
 *   OP_UNLINK       ino, name
 *   OP_RMDIR        ino, name
 *   OP_RENAME       ino, name, new_parent, new_name
 *   OP_SETATTR      ino; mode, uid, gid, length (the size) and the times, as the flags say
 *   OP_WRITE        ino, offset, data, length (at most FS_MAX_IO_BYTES)
 *   OP_FALLOCATE    ino, offset, length
 *   OP_SETXATTR     ino, name, data, length
 *   OP_REMOVEXATTR  ino, name
 */
struct fs_request {
    struct fs_call call;
    struct fs_source source; /* verified just before the request is logged */
    enum op_kind kind;
    uint32_t flags;
    uint64_t ino; /* the directory, where `name` is a file name */
    const char *name;
    uint64_t new_parent;
    const char *new_name;
    uint32_t mode;
    uint32_t umask;
    uint32_t uid;
    uint32_t gid;
    uint32_t rdev;
    uint64_t offset;
    uint64_t length;
    const void *data;
    const uint32_t *crcs; /* of a write, from fs_checksum_write(); or NULL, to have them made */
    struct timespec atime;
    struct timespec mtime;
    struct timespec ctime;
};

struct fs_answer {
    struct fs_stat stat; /* of lookup, create, link and setattr */
    uint64_t written;    /* of write */
    bool mode_changed;   /* a write or fallocate dropped setuid or setgid */
};

/* The CRC of a write's bytes in each file block. Returns how many there are. */
uint32_t fs_checksum_write(uint64_t offset, const void *data, uint32_t length,
                           uint32_t crcs[FS_MAX_IO_BLOCKS]);

/* Whether a predecessor logged all of this request, so that only the answer is missing. */
bool fs_is_answerable(const struct fs *fs, const struct fs_call *call);

/* Runs a request, exactly once: one that a predecessor logged is answered from its entry. */
int fs_execute(struct fs *fs, const struct fs_request *request, struct fs_answer *answer);

/* The worker's request is answered and its slot is empty, so its log entry may be reclaimed. */
void fs_release(struct fs *fs, uint32_t worker);

/* ---- Reading ---- */

struct fs_dirent {
    const char *name;
    uint64_t cursor;     /* continues the scan after this entry */
    struct fs_stat stat; /* only ino and the type in mode, unless `referenced` */
    bool referenced;
};

/* Returns false if the entry does not fit, which ends the scan. It must not call the core. */
typedef bool fs_dirent_sink(void *context, const struct fs_dirent *entry);

/*
 * Lists up to FS_MAX_LISTED entries after `cursor` (0 to begin), "." and ".." first. With a `call`, each
 * other entry comes with its attributes and a reference, counted once however often a crash repeats the call;
 * the directory must not change until that call is answered.
 */
int fs_readdir(struct fs *fs, const struct fs_call *call, uint64_t ino, uint64_t cursor, fs_dirent_sink *sink,
               void *context);

int fs_getattr(struct fs *fs, uint64_t ino, struct fs_stat *stat);
int fs_readlink(struct fs *fs, uint64_t ino, char target[FS_SYMLINK_MAX + 1]);

/*
 * `buffer` is block-aligned and holds the blocks that the range touches (FS_READ_BUFFER_BYTES always does).
 * The bytes asked for start at buffer + offset % BLOCK_BYTES; `*got` is short only at the end of the file.
 */
int fs_read(struct fs *fs, uint64_t ino, uint64_t offset, uint32_t length, void *buffer, uint32_t *got);

/* SEEK_HOLE if `hole`, else SEEK_DATA. */
int fs_seek(struct fs *fs, uint64_t ino, uint64_t offset, bool hole, uint64_t *found);

/* `buffer` holds FS_XATTR_MAX bytes. The list is of names, each ending in a NUL. */
int fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *buffer, uint32_t *bytes);
int fs_listxattr(struct fs *fs, uint64_t ino, char *buffer, uint32_t *bytes);

struct fs_usage {
    uint64_t total_blocks;
    uint64_t free_blocks; /* what writes can still take */
    uint64_t inodes;
    uint64_t free_inodes; /* an estimate: there is no fixed count */
};

void fs_statfs(struct fs *fs, struct fs_usage *usage);

/* ---- Durability and upkeep ---- */

/* Makes durable this file's content and all metadata; on the root directory, everything. */
int fs_fsync(struct fs *fs, uint64_t ino);
int fs_sync_all(struct fs *fs);

/* Commits all metadata, then merges the journal into the tree. */
int fs_checkpoint(struct fs *fs);

/* Takes in all of a device that has grown. `*blocks` is the size of the volume afterwards. */
int fs_grow(struct fs *fs, uint64_t *blocks, struct error *error);

/* Prints the live p-log entries, one a line, with their targets and AIM's verdict. */
int fs_list_plog(struct fs *fs, FILE *out);
