#include "fs/core/commit.h"

#include <stdlib.h>
#include <string.h>

#include "fs/core/background.h"
#include "fs/core/blocks.h"
#include "fs/core/budget.h"
#include "fs/core/inode.h"
#include "fs/core/orphan.h"
#include "fs/core/writeout.h"
#include "util/fault.h"

/* A successor reads the whole journal, so this bounds that part of the pause. */
#define CHECKPOINT_BYTES (2 * MIB)
#define FSYNC_REAP_BYTES (32 * KIB)

struct commit {
    struct txn txn;
    bool complete; /* it includes every file */
    uint64_t inodes;
    struct file **files;
    size_t file_count;
    struct reaping reaping;
    size_t dead_count;
    struct writeout out;
};

/* ---- Reclaiming ---- */

static struct aim_file durable_file(void *context, uint64_t ino)
{
    return (struct aim_file){.content_seq = file_durable_seq(context, ino)};
}

static bool is_referenced(void *context, uint64_t ino)
{
    return refs_get(((struct fs *)context)->refs, ino) > 0;
}

struct aim_world commit_world(struct fs *fs)
{
    return (struct aim_world){store_state(&fs->store)->seq, durable_file, is_referenced, fs};
}

static bool is_spent(void *context, const struct plog_entry *entry)
{
    return aim_is_spent(entry, context);
}

void commit_reclaim(struct fs *fs)
{
    struct aim_world world = commit_world(fs);
    plog_reclaim(fs->plog, is_spent, &world, fs->committer.journal_sure);
}

/* ---- The steps of one commit ---- */

/* Step 1. Returns how many blocks of data there may be. */
static uint64_t capture(struct fs *fs, struct commit *commit)
{
    store_seal(&fs->store);
    commit->inodes = backlog_open(fs)->inodes;
    commit->txn.state.inodes += commit->inodes;
    commit->txn.state.seq = plog_head_seq(fs->plog);
    commit->txn.state.next_ino = plog_next_ino(fs->plog);
    commit->dead_count = fs->dead.count;
    reaping_choose(fs, &commit->reaping, max_u64(budget_reapable_inodes(fs), 1),
                   commit->complete ? budget_debt_limit_bytes(fs) / 4 : FSYNC_REAP_BYTES);

    const struct omap *chosen = commit->complete ? &fs->files : &fs->joining;
    commit->files = must_alloc(chosen->count * sizeof(struct file *));
    struct omap_cursor cursor;
    for (struct file *file = omap_first(chosen, &cursor); file; file = omap_next(&cursor))
        commit->files[commit->file_count++] = file;
    uint64_t blocks = 0;
    for (size_t i = 0; i < commit->file_count; i++) {
        file_freeze(fs, commit->files[i]);
        blocks += commit->files[i]->frozen.dirty_blocks;
    }
    return blocks;
}

/* Steps 1 and 2. */
static int prepare(struct fs *fs, struct commit *commit)
{
    int result = txn_begin(&fs->store, &commit->txn);
    if (result != 0)
        return result;
    writeout_begin(&commit->out, fs, &commit->txn, capture(fs, commit));
    FAULT_POINT("commit.captured");
    for (size_t i = 0; result == 0 && i < commit->file_count; i++)
        result = writeout_file(&commit->out, commit->files[i]);
    if (result == 0)
        result = writeout_finish(&commit->out);
    if (result != 0)
        return result;
    reaping_run(&commit->reaping, &commit->txn);
    return txn_prepare(&commit->txn, commit->out.checks, commit->out.count);
}

static void thaw(struct fs *fs, const struct commit *commit, bool committed)
{
    for (size_t i = 0; i < commit->file_count; i++)
        file_thaw(fs, commit->files[i], committed);
}

static void free_commit(struct commit *commit)
{
    txn_end(&commit->txn);
    free(commit->files);
    free(commit->reaping.inos);
    free(commit);
}

/* Step 4. */
static void install(struct fs *fs, struct commit *commit)
{
    txn_install(&commit->txn);
    thaw(fs, commit, true);
    reaping_install(fs, &commit->reaping);
    blocks_note_installed(fs->blocks);
    struct backlog *backlog = backlog_open(fs);
    backlog->inodes -= commit->inodes;
    backlog->unreported_loss |= commit->out.lost_blocks > 0;
    if (commit->complete)
        backlog->complete_seq = commit->txn.state.seq;
    backlog_seal(fs);
    fs->committer.installed++;
    fs->committer.journal_sure = fs->store.journal.head.number;
    fs->committer.reaping_behind = commit->reaping.finished < commit->dead_count;
    fs->region->gauges->commits++;
    fs->region->gauges->lost_blocks += commit->out.lost_blocks;
    FAULT_POINT("commit.installed");
    commit_reclaim(fs);
    budget_publish(fs);
}

/* Steps 3 and 4. */
static int settle(struct fs *fs)
{
    struct commit *commit = fs->committer.unsettled;
    const int result = txn_write(&commit->txn, commit->out.ios, commit->out.count);
    if (result != 0)
        return result;
    FAULT_POINT("commit.durable");
    fs->committer.unsettled = NULL;
    install(fs, commit);
    txn_discard(&commit->txn);
    free_commit(commit);
    return 0;
}

static int run_commit(struct fs *fs, bool complete)
{
    struct commit *commit = must_alloc(sizeof(*commit));
    memset(commit, 0, offsetof(struct commit, out));
    commit->complete = complete;
    const int result = prepare(fs, commit);
    if (result != 0) {
        thaw(fs, commit, false);
        free_commit(commit);
        return result;
    }
    FAULT_POINT("commit.prepared");
    fs->committer.unsettled = commit;
    return settle(fs);
}

void commit_free_unsettled(struct fs *fs)
{
    if (fs->committer.unsettled)
        free_commit(fs->committer.unsettled);
}

/* ---- Checkpoints ---- */

static bool journal_holds(const struct fs *fs, uint32_t checkpoints)
{
    const struct journal *journal = &fs->store.journal;
    return journal_used_blocks(journal) >=
           checkpoints * min_u64(journal->blocks / 8, CHECKPOINT_BYTES / BLOCK_BYTES);
}

bool commit_wants_checkpoint(const struct fs *fs)
{
    return fs_is_writable(fs) && journal_holds(fs, 1);
}

static bool reaping_lacks_room(struct fs *fs)
{
    return fs->dead.count > 0 && budget_reapable_inodes(fs) == 0;
}

static int run_checkpoint(struct fs *fs, uint64_t total_blocks)
{
    const int result = store_checkpoint(&fs->store, total_blocks);
    if (result == 0) {
        fs->committer.journal_sure = fs->store.journal.head.number;
        fs->region->gauges->checkpoints++;
        FAULT_POINT("checkpoint.done");
        commit_reclaim(fs);
        budget_publish(fs);
    }
    return result;
}

/* ---- Taking turns ---- */

static void await_turn(struct fs *fs)
{
    while (fs->committer.busy)
        guard_wait(&fs->store.guard, &fs->committer.idle);
}

static int end_turn(struct fs *fs, int result)
{
    struct committer *committer = &fs->committer;
    committer->busy = false;
    pthread_cond_broadcast(&committer->idle);
    background_nudge(fs);
    if (result == 0) {
        if (committer->failures > 0)
            log_line(LOG_NOTICE, "%s: commits succeed again", fs->store.dev->name);
        committer->failures = 0;
        return 0;
    }
    fs->region->gauges->io_errors++;
    if (committer->failures++ == 0)
        log_line(LOG_ERR,
                 "%s: cannot commit: %s; changes are kept in memory, and fsync fails; check the device",
                 fs->store.dev->name, strerror(-result));
    return -EIO;
}

/* No other thread may be the committer. */
static int take_turn(struct fs *fs, bool complete)
{
    fs->committer.busy = true;
    if (fs->committer.unsettled)
        return end_turn(fs, settle(fs));
    /* Checkpoints are left to the background unless it falls behind. If one fails, the journal may do. */
    if (journal_holds(fs, fs->background.running ? 2 : 1) || reaping_lacks_room(fs))
        run_checkpoint(fs, 0);
    return end_turn(fs, run_commit(fs, complete));
}

static bool is_durable(struct fs *fs, uint64_t ino, uint64_t seq)
{
    const struct backlog *backlog = backlog_open(fs);
    if (store_state(&fs->store)->seq < min_u64(seq, backlog->metadata_seq))
        return false;
    return ino == COMMIT_ALL ? fs->files.count == 0 || backlog->complete_seq >= seq
                             : file_durable_seq(fs, ino) >= seq;
}

int commit_through(struct fs *fs, uint64_t ino, uint64_t seq)
{
    int result = 0;
    while (result == 0 && !is_durable(fs, ino, seq)) {
        file_urge(fs, ino);
        if (fs->committer.busy)
            guard_wait(&fs->store.guard, &fs->committer.idle);
        else
            result = take_turn(fs, ino == COMMIT_ALL);
    }
    return result;
}

int commit_relieve(struct fs *fs)
{
    if (!fs->committer.busy)
        return take_turn(fs, true);
    guard_wait(&fs->store.guard, &fs->committer.idle);
    return 0;
}

bool commit_has_work(const struct fs *fs)
{
    return fs_is_writable(fs) &&
           fs->store.open.items.count + fs->store.sealed.items.count + fs->files.count + fs->dead.count > 0;
}

int commit_checkpoint(struct fs *fs, uint64_t total_blocks)
{
    await_turn(fs);
    fs->committer.busy = true;
    const int result = fs->committer.unsettled ? settle(fs) : 0;
    return end_turn(fs, result != 0 ? result : run_checkpoint(fs, total_blocks));
}

/* ---- For callers ---- */

static int sync_all(struct fs *fs)
{
    const int result = commit_through(fs, COMMIT_ALL, plog_head_seq(fs->plog));
    struct backlog *backlog = backlog_open(fs);
    if (result != 0 || !backlog->unreported_loss)
        return result;
    backlog->unreported_loss = false;
    backlog_seal(fs);
    return -EIO;
}

static int sync_one(struct fs *fs, uint64_t ino)
{
    const uint64_t seq = plog_head_seq(fs->plog);
    struct inode inode;
    struct disk_content content = {0};
    int result = inode_read(fs, ino, &inode);
    if (result == 0)
        result = commit_through(fs, fs->options.fsync_all ? COMMIT_ALL : ino, seq);
    if (result == 0 && S_ISREG(inode.disk.mode))
        result = content_read_stored(fs, ino, &content);
    return result == 0 && content.lost_blocks > 0 ? -EIO : result;
}

int fs_fsync(struct fs *fs, uint64_t ino)
{
    if (fs->log_lost)
        return -EIO;
    fs_lock(fs);
    const int result = ino == FS_ROOT_INO ? sync_all(fs) : sync_one(fs, ino);
    fs_unlock(fs);
    return result;
}

int fs_sync_all(struct fs *fs)
{
    return fs_fsync(fs, FS_ROOT_INO);
}

int fs_checkpoint(struct fs *fs)
{
    if (!fs_is_writable(fs))
        return fs->options.read_only ? -EROFS : -EIO;
    fs_lock(fs);
    int result = commit_through(fs, FS_ROOT_INO, plog_head_seq(fs->plog));
    if (result == 0)
        result = commit_checkpoint(fs, 0);
    fs_unlock(fs);
    return result;
}
