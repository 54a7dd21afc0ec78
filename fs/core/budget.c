#include "fs/core/budget.h"

#include <unistd.h>

#include "fs/core/commit.h"
#include "fs/core/file.h"

#define MAX_DEBT_BYTES (8 * MIB)
#define MIN_SLACK_BLOCKS (3 * MIB / BLOCK_BYTES)

enum {
    SLACK_DIVISOR = 40,
    TYPICAL_ITEM_BYTES = 56,
    BYTES_PER_INODE = 256,      /* with its name */
    ITEMS_PER_REAPED_INODE = 3, /* the inode, its content and its place on the list of orphans */
    SPARE_NODES = 16,
    MAX_FAILED_COMMITS = 4,
    MAX_SETTLINGS = 2,
    RELEASE_WAIT_US = 50,
};

uint64_t budget_debt_bytes(struct fs *fs)
{
    return fs->store.open.bytes + fs->store.sealed.bytes + backlog_open(fs)->journal_bytes;
}

uint64_t budget_debt_limit_bytes(const struct fs *fs)
{
    return min_u64(fs->store.journal.blocks * BLOCK_BYTES / 4, MAX_DEBT_BYTES);
}

/* ---- Blocks ---- */

static uint64_t slack_blocks(const struct disk_state *state)
{
    return state->total_blocks / SLACK_DIVISOR + MIN_SLACK_BLOCKS;
}

/* How much the tree may grow once all that is known now has reached it. */
static uint64_t tree_growth_blocks(struct fs *fs)
{
    return 2 * (budget_debt_bytes(fs) + fs->store.journaled.bytes) / BLOCK_BYTES;
}

/* What a checkpoint of all that needs while the old tree still stands. */
static uint64_t checkpoint_blocks(struct fs *fs, const struct disk_state *state)
{
    const uint64_t items = budget_debt_bytes(fs) / TYPICAL_ITEM_BYTES + fs->store.journaled.items.count;
    return 2 * min_u64(state->tree_blocks, items) + 2 * tree_growth_blocks(fs) + SPARE_NODES;
}

static uint64_t promised_blocks(struct fs *fs, const struct disk_state *state)
{
    return state->reserved_blocks + slack_blocks(state) + tree_growth_blocks(fs);
}

static uint64_t available_blocks(struct fs *fs, const struct disk_state *state, uint64_t credit)
{
    return minus_or_zero(state->free_blocks + credit,
                         promised_blocks(fs, state) + backlog_open(fs)->new_blocks);
}

static bool slack_is_half_gone(struct fs *fs)
{
    const struct disk_state *state = store_state(&fs->store);
    return state->free_blocks + slack_blocks(state) / 2 <
           promised_blocks(fs, state) + backlog_open(fs)->new_blocks;
}

uint64_t budget_reapable_inodes(struct fs *fs)
{
    const struct disk_state *state = store_state(&fs->store);
    const uint64_t borrowed = backlog_open(fs)->dirty_blocks + checkpoint_blocks(fs, state);
    return minus_or_zero(state->free_blocks, borrowed) / 2 / ITEMS_PER_REAPED_INODE;
}

/* ---- Making room ---- */

/* Whether there is nothing left that committing could free, or make exact. */
static bool is_settled(struct fs *fs)
{
    return !commit_has_work(fs) && fs->store.journaled.bytes < BLOCK_BYTES;
}

static int settle(struct fs *fs)
{
    int result = commit_through(fs, COMMIT_ALL, plog_head_seq(fs->plog));
    if (result == 0 && fs->dead.count > 0)
        result = commit_relieve(fs);
    while (result == 0 && fs->committer.reaping_behind)
        result = commit_relieve(fs);
    if (result == 0 && fs->store.journaled.bytes >= BLOCK_BYTES)
        result = commit_checkpoint(fs, 0);
    return result;
}

/* A writer waits through a passing fault, but not for ever. */
static int try_again_after(int result, struct admission *admission)
{
    return result != 0 && ++admission->failed_commits >= MAX_FAILED_COMMITS ? -EIO : -EAGAIN;
}

static int make_log_room(struct fs *fs, const struct plog_entry *entry, struct admission *admission)
{
    commit_reclaim(fs);
    if (plog_has_room(fs->plog, entry))
        return -EAGAIN;
    if (commit_has_work(fs))
        return try_again_after(commit_relieve(fs), admission);
    /* The oldest entry is held by a worker that is about to answer. */
    guard_step_out(&fs->store.guard);
    usleep(RELEASE_WAIT_US);
    fs_lock(fs);
    return -EAGAIN;
}

/* True before a caller's last try would fail. It is the background that finds out when commits work again. */
bool budget_log_is_stuck(const struct fs *fs, const struct plog_entry *entry)
{
    return fs->committer.failures >= MAX_FAILED_COMMITS - 1 && fs->background.running &&
           !plog_has_room(fs->plog, entry);
}

static int admit_blocks(struct fs *fs, uint64_t new_blocks, uint64_t dirty_blocks,
                        struct admission *admission)
{
    if (fs->store.growth_unsure)
        return try_again_after(commit_relieve(fs), admission);
    const struct disk_state *state = store_state(&fs->store);
    const uint64_t credit = admission->begun ? slack_blocks(state) / 4 : 0;
    const bool affordable = new_blocks <= available_blocks(fs, state, credit);
    const uint64_t borrowed = backlog_open(fs)->dirty_blocks + dirty_blocks + checkpoint_blocks(fs, state);
    if (affordable && borrowed <= state->free_blocks)
        return 0;
    if (is_settled(fs) || (admission->settlings >= MAX_SETTLINGS && (!affordable || !commit_has_work(fs))))
        return affordable ? 0 : -ENOSPC;
    const int result = settle(fs);
    admission->settlings += result == 0;
    return try_again_after(result, admission);
}

int budget_admit(struct fs *fs, const struct plog_entry *entry, enum growth growth,
                 struct admission *admission)
{
    if (!plog_has_room(fs->plog, entry))
        return make_log_room(fs, entry, admission);
    if (entry->targets == TARGET_REFERENCE)
        return 0;
    if (budget_debt_bytes(fs) >= budget_debt_limit_bytes(fs))
        return try_again_after(commit_relieve(fs), admission);
    const struct plog_change *change = plog_entry_parts(entry).change;
    const struct plog_cost cost = change ? change->cost : (struct plog_cost){0};
    const bool pays = growth == GROWTH_NEW || (growth == GROWTH_SLIGHT && slack_is_half_gone(fs));
    const uint64_t metadata_blocks = pays ? divide_up(entry->edit_bytes, BLOCK_BYTES) : 0;
    return admit_blocks(fs, cost.new_blocks + metadata_blocks, cost.dirty_blocks, admission);
}

int budget_require(struct fs *fs, uint64_t blocks, bool begun)
{
    /* The maps of those blocks take room as well. */
    const uint64_t map_blocks =
        2 * (blocks / WINDOW_BLOCKS) * item_size(sizeof(struct disk_run)) / BLOCK_BYTES;
    struct admission admission = {.begun = begun};
    int result = -EAGAIN;
    while (result == -EAGAIN)
        result = admit_blocks(fs, blocks + map_blocks, 0, &admission);
    return result;
}

/* ---- Reporting ---- */

static uint64_t usable_blocks(const struct fs *fs, const struct disk_state *state)
{
    return minus_or_zero(state->total_blocks, HEADER_BLOCKS + fs->store.journal.blocks + slack_blocks(state));
}

static void publish(struct fs *fs, uint64_t free_blocks)
{
    fs->region->gauges->total_bytes = usable_blocks(fs, store_state(&fs->store)) * BLOCK_BYTES;
    fs->region->gauges->free_bytes = free_blocks * BLOCK_BYTES;
}

void budget_publish(struct fs *fs)
{
    publish(fs, available_blocks(fs, store_state(&fs->store), 0));
}

/* What the next commits will change. */
struct forecast {
    struct fs *fs;
    uint64_t freed_blocks;
    uint64_t taken_blocks;
};

static int forecast_files(struct forecast *forecast, const struct omap *inos)
{
    struct fs *fs = forecast->fs;
    struct omap_cursor cursor;
    for (struct key from = ino_key(0); omap_seek(inos, from, &cursor); from = key_next(cursor.key)) {
        const uint64_t ino = cursor.key.low;
        if (inos != &fs->dead && omap_get(&fs->dead, cursor.key))
            continue;
        struct disk_content stored;
        const int result = content_read_stored(fs, ino, &stored);
        if (result != 0)
            return result;
        const struct file *file = file_find(fs, ino);
        forecast->freed_blocks += stored.blocks;
        forecast->taken_blocks += file && inos != &fs->dead ? file->blocks : 0;
    }
    return 0;
}

static int make_forecast(void *context)
{
    struct forecast *forecast = context;
    forecast->freed_blocks = forecast->taken_blocks = 0;
    const int result = forecast_files(forecast, &forecast->fs->dead);
    return result != 0 ? result : forecast_files(forecast, &forecast->fs->files);
}

void fs_statfs(struct fs *fs, struct fs_usage *usage)
{
    fs_lock(fs);
    struct forecast forecast = {.fs = fs};
    if (store_run_unbroken(&fs->store, make_forecast, &forecast) != 0)
        forecast = (struct forecast){.taken_blocks = backlog_open(fs)->new_blocks};
    const struct disk_state *state = store_state(&fs->store);
    usage->total_blocks = usable_blocks(fs, state);
    usage->free_blocks =
        min_u64(usage->total_blocks, minus_or_zero(state->free_blocks + forecast.freed_blocks,
                                                   promised_blocks(fs, state) + forecast.taken_blocks));
    usage->inodes = minus_or_zero(state->inodes + backlog_open(fs)->inodes, fs->dead.count);
    usage->free_inodes = usage->free_blocks * (BLOCK_BYTES / BYTES_PER_INODE);
    publish(fs, usage->free_blocks);
    fs_unlock(fs);
}
