/*
 * Recovery: from the disk and the region to the state that the last daemon had. A first mount is the same
 * with an empty region. It writes nothing to the device, and to the region only what is already implied
 * there, so it can be killed and run again.
 */
#include <stdlib.h>
#include <string.h>

#include "aim/aim.h"
#include "fs/core/budget.h"
#include "fs/core/file.h"
#include "fs/core/inode.h"
#include "fs/core/orphan.h"
#include "util/fault.h"

/* What the disk says, before anything is replayed over it. */
struct survey {
    struct fs *fs;
    uint64_t last_ino;
    struct aim_file last;
};

/* Where the disk cannot be read, the content counts as not durable: replaying it again does no harm. */
static struct aim_file read_durable_file(struct fs *fs, uint64_t ino)
{
    if (ino >= store_state(&fs->store)->next_ino)
        return (struct aim_file){0};
    struct inode inode;
    const int result = inode_read(fs, ino, &inode);
    if (result == -ESTALE)
        return (struct aim_file){.content_seq = UINT64_MAX, .gone = true};
    struct disk_content content;
    content_read_stored(fs, ino, &content);
    return (struct aim_file){.content_seq = content.seq, .gone = result == 0 && inode.disk.nlink == 0};
}

static struct aim_file durable_file(void *context, uint64_t ino)
{
    struct survey *survey = context;
    if (ino != survey->last_ino)
        *survey = (struct survey){survey->fs, ino, read_durable_file(survey->fs, ino)};
    return survey->last;
}

static bool is_referenced(void *context, uint64_t ino)
{
    return refs_get(((struct survey *)context)->fs->refs, ino) > 0;
}

static bool change_is_possible(const struct fs *fs, const struct plog_change *change)
{
    const uint64_t total_blocks = store_state(&fs->store)->total_blocks;
    return max_u64(change->size, change->offset + change->length) <= FS_MAX_FILE_BYTES &&
           (change->kind != CHANGE_RESERVE || change->length / BLOCK_BYTES <= total_blocks);
}

/* False if an entry holds what no daemon would have logged. */
static bool gather(struct fs *fs, struct aim_step *steps, size_t count)
{
    const uint64_t first = plog_tail_seq(fs->plog) + 1;
    for (size_t i = 0; i < count; i++) {
        const struct plog_entry *entry = plog_entry_at(fs->plog, first + i);
        const struct plog_parts parts = plog_entry_parts(entry);
        if (!items_are_valid(parts.edits, entry->edit_bytes) ||
            (parts.change && !change_is_possible(fs, parts.change)))
            return false;
        steps[i] = (struct aim_step){.entry = entry};
    }
    return true;
}

static void replay_steps(struct fs *fs, struct aim_step *steps, size_t count, struct fs_recovery *report)
{
    struct survey survey = {.fs = fs};
    const struct aim_world world = {store_state(&fs->store)->seq, durable_file, is_referenced, &survey};
    struct omap references = {0};
    aim_plan(steps, count, &world, &references);
    FAULT_POINT("recover.planned");
    for (size_t i = 0; i < count; i++) {
        /* An old count must not be set, even for a moment: at zero it would kill an orphan. */
        op_apply(fs, steps[i].entry, steps[i].gap & ~(uint32_t)TARGET_REFERENCE);
        report->acted += steps[i].verdict == AIM_ACT;
        report->modified += steps[i].verdict == AIM_MODIFY;
        report->ignored += steps[i].verdict == AIM_IGNORE;
        FAULT_POINT("recover.replayed_entry");
    }
    struct omap_cursor cursor;
    for (const struct plog_ref *ref = omap_first(&references, &cursor); ref; ref = omap_next(&cursor)) {
        const uint64_t count_now = refs_get(fs->refs, ref->ino);
        if (count_now != ref->count && count_now != REFS_UNKNOWN) /* it may have been pinned since */
            refs_set(fs->refs, ref->ino, ref->count);
    }
    omap_clear(&references, NULL);
}

static void replay(struct fs *fs, struct fs_recovery *report)
{
    const size_t count = plog_head_seq(fs->plog) - plog_tail_seq(fs->plog);
    struct aim_step *steps = must_alloc(count * sizeof(*steps));
    if (gather(fs, steps, count)) {
        replay_steps(fs, steps, count, report);
    } else {
        plog_declare_lost(fs->plog);
        fs->log_lost = true;
    }
    free(steps);
}

/* Afterwards all that the predecessor wrote has arrived. */
static int pass_fence(struct fs *fs, struct error *error)
{
    struct dev *dev = fs->store.dev;
    int result = dev_fence(dev);
    FAULT_POINT("recover.fenced");
    if (result == 0) /* the volume may have grown since a standby opened it */
        result = dev_measure(dev);
    return result == 0 ? 0
                       : error_set(error, -EIO, "%s: the device does not respond: %s; check it", dev->name,
                                   strerror(-result));
}

static int open_store(struct fs *fs, const struct plog_marks *marks, struct fs_recovery *report,
                      struct error *error)
{
    struct store *store = &fs->store;
    struct store_opening opening = {.read_only = !fs_is_writable(fs), .journal_sure = marks->journal_sure};
    /* After this, what can be read will survive a power loss. */
    opening.unflushed = !fs->options.read_only && dev_flush(store->dev) != 0;
    const int result = store_open(store, &opening, error);
    if (result != 0)
        return result;
    report->journal_records = opening.records;
    FAULT_POINT("recover.store_opened");
    fs->committer.journal_sure = store->journal.head.number;
    plog_start(fs->plog, store->state.seq, store->state.next_ino, fs->committer.journal_sure);
    if (orphan_load(fs) != 0)
        log_line(LOG_ERR,
                 "%s: the list of deleted files cannot be read, so their space stays in use; unmount and run "
                 "fsck.ananke -y",
                 store->dev->name);
    return 0;
}

static uint64_t lap_ns(uint64_t *since_ns)
{
    const uint64_t before_ns = *since_ns;
    *since_ns = monotonic_ns();
    return *since_ns - before_ns;
}

static int recover(struct fs *fs, struct fs_recovery *report, struct error *error)
{
    uint64_t clock_ns = monotonic_ns();
    /* The region comes first: that takes time in which the predecessor's last I/O can end. */
    struct plog_marks marks;
    plog_recover(fs->plog, &marks);
    refs_recover(fs->refs);
    fs->log_lost = marks.lost;
    report->replay_ns = lap_ns(&clock_ns);

    int result = pass_fence(fs, error);
    report->fence_ns = lap_ns(&clock_ns);
    if (result == 0)
        result = open_store(fs, &marks, report, error);
    report->journal_ns = lap_ns(&clock_ns);
    if (result != 0)
        return result;

    replay(fs, report);
    if (fs_is_writable(fs))
        orphan_release_unused(fs, false);
    budget_publish(fs);
    FAULT_POINT("recover.done");
    report->replay_ns += lap_ns(&clock_ns);
    report->log_lost = fs->log_lost;
    if (fs->log_lost)
        log_line(LOG_CRIT,
                 "%s: both copies of the p-log are damaged, and all since the last commit is lost; changes "
                 "and fsync give EIO until the volume is mounted again",
                 fs->store.dev->name);
    return 0;
}

int fs_recover(struct fs *fs, struct fs_recovery *report, struct error *error)
{
    *report = (struct fs_recovery){0};
    fs_lock(fs);
    const int result = recover(fs, report, error);
    fs_unlock(fs);
    return result;
}
