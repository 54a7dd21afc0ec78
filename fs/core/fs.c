/* Making, growing, unmounting and freeing the core. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fs/core/background.h"
#include "fs/core/blocks.h"
#include "fs/core/commit.h"
#include "fs/core/op.h"
#include "fs/core/orphan.h"
#include "fs/core/writeout.h"
#include "util/fault.h"

enum {
    LAST_COMMIT_TRIES = 5,
};

/* NOLINTBEGIN(misc-redundant-expression): that they are the same is the point */
static_assert(FS_MAX_FILE_BYTES == FILE_MAX_BYTES, "the format's limit");
static_assert(FS_SYMLINK_MAX == SYMLINK_MAX_BYTES, "the format's limit");
static_assert(FS_XATTR_MAX == XATTR_MAX_BYTES, "the format's limit");
/* NOLINTEND(misc-redundant-expression) */

struct fs *fs_create(struct dev *dev, const struct region *region, const struct fs_options *options)
{
    struct fs *fs = must_zalloc(sizeof(*fs));
    store_init(&fs->store, dev, options->cache_bytes);
    fs->store.discard = options->discard;
    fs->options = *options;
    fs->region = region;
    fs->plog = plog_create(region, options->recovery != RECOVERY_NONE);
    fs->refs = refs_create(region);
    backlog_seal(fs);
    pthread_cond_init(&fs->committer.idle, NULL);
    fs->committer.staging = must_alloc_blocks(STAGING_BLOCKS);
    background_init(&fs->background);
    fs->blocks = block_cache_create(options->cache_bytes / 2);
    fs->ops = ops_create(fs, (uint32_t)region->layout.workers);
    return fs;
}

void fs_set_wait_hook(struct fs *fs, void (*hook)(void *context), void *context)
{
    fs_lock(fs);
    fs->store.guard.wait_hook = hook;
    fs->store.guard.wait_context = context;
    fs_unlock(fs);
}

void fs_destroy(struct fs *fs)
{
    background_stop(fs);
    commit_free_unsettled(fs);
    ops_destroy(fs->ops, (uint32_t)fs->region->layout.workers);
    block_cache_destroy(fs->blocks);
    free(fs->committer.staging);
    file_free_all(fs);
    omap_clear(&fs->orphans, NULL);
    omap_clear(&fs->dead, NULL);
    refs_destroy(fs->refs);
    plog_destroy(fs->plog);
    store_destroy(&fs->store);
    free(fs);
}

int fs_grow(struct fs *fs, uint64_t *blocks, struct error *error)
{
    struct dev *dev = fs->store.dev;
    if (!fs_is_writable(fs))
        return error_set(error, -EROFS, "%s: the mount is read-only; mount it read-write to grow it",
                         dev->name);
    int result = dev_measure(dev);
    const uint64_t wanted = min_u64(dev->blocks, VOLUME_MAX_BLOCKS);
    fs_lock(fs);
    if (result == 0 && (wanted > store_state(&fs->store)->total_blocks || fs->store.growth_unsure))
        result = commit_checkpoint(fs, wanted);
    *blocks = store_state(&fs->store)->total_blocks;
    fs_unlock(fs);
    return result == 0 ? 0
                       : error_set(error, result, "%s: cannot grow the volume: %s; check the device",
                                   dev->name, strerror(-result));
}

static int commit_last(struct fs *fs, struct error *error)
{
    const char *name = fs->store.dev->name;
    orphan_release_unused(fs, true);
    for (uint32_t failures = 0; commit_has_work(fs);)
        if (commit_relieve(fs) != 0 && ++failures == LAST_COMMIT_TRIES)
            return error_set(error, -EIO,
                             "%s: the last changes could not be written, and the volume stands at its last "
                             "commit; check the device",
                             name);
    FAULT_POINT("finish.committed");
    /* All is durable now. The rest only spares the next mount some work. */
    if (fs->committer.installed == 0 || commit_checkpoint(fs, 0) == 0)
        store_mark_clean(&fs->store);
    const uint64_t lost = fs->region->gauges->lost_blocks;
    if (lost == 0)
        return 0;
    return error_set(error, -EIO,
                     "%s: %" PRIu64
                     " blocks were damaged before they could be written; fsck.ananke -n names the files",
                     name, lost);
}

int fs_finish(struct fs *fs, struct error *error)
{
    background_stop(fs);
    if (fs->options.read_only)
        return 0;
    if (fs->log_lost)
        return error_set(error, -EIO,
                         "%s: the p-log was destroyed, and the volume stands at its last commit; check the "
                         "machine's memory",
                         fs->store.dev->name);
    fs_lock(fs);
    const int result = commit_last(fs, error);
    fs_unlock(fs);
    return result;
}
