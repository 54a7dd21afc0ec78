/*
 * The core's private state. The guard of the store protects all of it. In the core's other headers, every
 * function is called with the guard held, and one that returns int may step out, unless it says otherwise.
 */
#pragma once

#include "fs/core/fs.h"
#include "fs/store/store.h"
#include "plog/plog.h"
#include "plog/refs.h"
#include "util/crc.h"

/* What the operations that are not yet durable add up to. Read and change it through backlog_*(). */
struct backlog {
    uint32_t crc;
    uint32_t unreported_loss; /* a commit found damaged data, and no fs_sync_all() has said so */
    uint64_t metadata_seq;    /* of the last entry with metadata */
    uint64_t complete_seq;    /* everything up to this entry is durable */
    uint64_t inodes;          /* created */
    uint64_t new_blocks;      /* the sums of struct plog_cost */
    uint64_t dirty_blocks;
    uint64_t journal_bytes;
};

struct committer {
    bool busy;                /* a thread is committing or checkpointing */
    pthread_cond_t idle;      /* broadcast when it ends */
    struct commit *unsettled; /* its record may or may not be on the device, and must be written again */
    uint32_t failures;        /* in a row */
    bool reaping_behind;      /* the last commit could not free all the dead */
    uint8_t *staging;         /* where data is put together for the device */
    uint64_t installed;       /* changes whenever a block may have been freed */
    uint64_t journal_sure;    /* as in plog_marks; behind the journal while a superblock is unwritten */
};

struct background {
    bool running;
    bool stopping;
    uint32_t deaths; /* daemons in a row that died by their own fault while this thread was at work */
    pthread_t thread;
    struct pulse pulse;
    pthread_cond_t wake;
    uint64_t due_ns; /* when everything is next committed; 0 while there is nothing to commit */
};

struct fs {
    struct store store;
    struct fs_options options;
    const struct region *region;
    struct plog *plog;
    struct refs *refs;
    bool log_lost;
    struct backlog backlog;
    /* Each of these is under ino_key(). */
    struct omap files;   /* struct file: those whose content is not all durable */
    struct omap joining; /* of those, the ones that a commit of other files may have to include */
    struct omap orphans; /* inodes without a name that the kernel still refers to */
    struct omap dead;    /* and those that it does not, until they are freed */
    struct committer committer;
    struct background background;
    struct block_cache *blocks;
    struct op *ops; /* one for each worker */
};

static inline struct key ino_key(uint64_t ino)
{
    return (struct key){0, ino};
}

static inline void fs_lock(struct fs *fs)
{
    guard_lock(&fs->store.guard);
}

static inline void fs_unlock(struct fs *fs)
{
    guard_unlock(&fs->store.guard);
}

static inline bool fs_is_writable(const struct fs *fs)
{
    return !fs->options.read_only && !fs->log_lost;
}

/* After changing the result, call backlog_seal(). */
static inline struct backlog *backlog_open(struct fs *fs)
{
    seal_verify(&fs->backlog, sizeof(fs->backlog), "the tally of pending changes");
    return &fs->backlog;
}

static inline void backlog_seal(struct fs *fs)
{
    seal_renew(&fs->backlog, sizeof(fs->backlog));
}
