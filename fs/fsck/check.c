#include "fs/fsck/check.h"

#include <stdlib.h>
#include <string.h>

#include "fs/fsck/checker.h"

enum {
    READ_TRIES = 4, /* what is given up on is gone for good, so a passing fault must not decide that */
};

static bool read_patiently(struct dev *dev, uint64_t block, void *buffer)
{
    for (uint32_t i = 0; i < READ_TRIES; i++)
        if (dev_read(dev, block, 1, buffer) == 0)
            return true;
    return false;
}

bool read_what_remains(struct dev *dev, uint64_t block, uint64_t blocks, void *buffer)
{
    if (dev_read(dev, block, (uint32_t)blocks, buffer) == 0)
        return true;
    bool whole = true;
    for (uint64_t i = 0; i < blocks; i++) {
        uint8_t *one = (uint8_t *)buffer + i * BLOCK_BYTES;
        if (!read_patiently(dev, block + i, one)) {
            memset(one, 0, BLOCK_BYTES);
            whole = false;
        }
    }
    return whole;
}

bool hazard_meets(const struct checker *checker, struct range keys, bool certain)
{
    for (size_t i = 0; i < checker->hazards.count; i++)
        if (ranges_meet(checker->hazards.at[i].keys, keys) && (checker->hazards.at[i].certain || !certain))
            return true;
    return false;
}

bool block_is_general(const struct checker *checker, uint64_t block)
{
    const struct journal *journal = &checker->journal;
    const uint64_t sure_blocks = checker->super_lost ? journal_blocks_for(0) : journal->blocks;
    return block >= HEADER_BLOCKS && block < checker->state.total_blocks &&
           (block < journal->first_block || block >= journal->first_block + sure_blocks);
}

static int check_size(const struct checker *checker, const struct disk_state *state)
{
    if (state->total_blocks <= checker->dev->blocks)
        return 0;
    const uint64_t bytes = state->total_blocks * BLOCK_BYTES;
    return error_set(checker->error, -ENXIO,
                     "%s: the volume has %" PRIu64 " bytes but the target only %" PRIu64
                     ", so it was truncated; restore its size (truncate -s %" PRIu64
                     "), then run fsck.ananke -y",
                     checker->dev->name, bytes, checker->dev->blocks * BLOCK_BYTES, bytes);
}

static int check_contents(struct checker *checker)
{
    blockset_init(&checker->used, checker->state.total_blocks);
    blockset_init(&checker->pinned, checker->state.total_blocks);
    const size_t journal_hazards = checker->hazards.count;
    walk_tree(checker);
    search_for_leaves(checker);
    recall_history(checker, journal_hazards);
    inodes_check(checker);
    if (checker->view.failure == 0)
        names_check(checker);
    report_release(checker);
    data_check(checker, !checker->options->skip_data);
    space_check(checker);
    return checker->view.failure ? report_device(checker, checker->view.failure, "read the tree again") : 0;
}

static int run(struct checker *checker)
{
    const struct check_options *options = checker->options;
    struct check_result *result = checker->result;
    int status = superblock_load(checker);
    if (status == 0)
        status = check_size(checker, &checker->super.disk.state);
    if (status == 0)
        status = replay_journal(checker);
    if (status != 0)
        return status;

    result->skipped = options->trust_clean && result->clean && result->problems == 0;
    if (!result->skipped)
        status = check_contents(checker);
    const bool may_repair =
        options->mode == CHECK_REPAIR || (options->mode == CHECK_PREEN && result->losses == 0);
    if (status == 0 && result->problems > 0 && may_repair) {
        status = rebuild_volume(checker);
        result->repaired = status == 0;
    }
    result->inodes = checker->state.inodes;
    result->total_blocks = checker->state.total_blocks;
    result->free_blocks = minus_or_zero(checker->state.free_blocks, checker->state.reserved_blocks);
    return status;
}

static int check_once(struct dev *dev, const struct check_options *options, struct check_result *result,
                      struct error *error)
{
    struct checker *checker = must_zalloc(sizeof(*checker));
    checker->dev = checker->view.dev = dev;
    checker->options = options;
    checker->result = memset(result, 0, sizeof(*result));
    checker->error = error;
    const int status = run(checker);

    view_destroy(&checker->view);
    blockset_destroy(&checker->used);
    blockset_destroy(&checker->pinned);
    free(checker->hazards.at);
    free(checker->lost_branches.at);
    free(checker->inner_nodes.at);
    free(checker->inodes.at);
    free(checker->shared.at);
    free(checker->findings.at);
    free(checker);
    return status;
}

int check_volume(struct dev *dev, const struct check_options *options, struct check_result *result,
                 struct error *error)
{
    struct check_options full = *options;
    if (options->skip_data) {
        struct check_options trial = *options;
        trial.mode = CHECK_ONLY;
        trial.out = NULL;
        const int status = check_once(dev, &trial, result, error);
        if (status != 0 || result->problems == 0)
            return status;
        full.skip_data = false; /* only checksums can tell who is right about a block */
    }
    return check_once(dev, &full, result, error);
}
