/* Checking the free space, which is all that nothing uses, and the volume's counters. */
#include "fs/fsck/checker.h"

uint64_t space_describe(struct checker *checker, struct table *edits)
{
    uint64_t total = 0;
    struct range rest = range_of_type(VOLUME_ID, ITEM_FREE);
    union item_copy listed;
    bool has_listed = view_next(&checker->view, &rest, &listed);
    for (struct span gap = {0}; has_listed || gap.end < checker->used.limit;) {
        const bool has_gap = blockset_next_gap(&checker->used, &gap);
        bool matches = false;
        for (; has_listed && (!has_gap || free_extent(&listed).end <= gap.end);
             has_listed = view_next(&checker->view, &rest, &listed)) {
            matches =
                has_gap && free_extent(&listed).first == gap.first && free_extent(&listed).end == gap.end;
            if (!matches)
                table_delete(edits, listed.item.key);
        }
        const uint64_t blocks = gap.end - gap.first;
        if (has_gap && !matches)
            table_set(edits, item_key(VOLUME_ID, ITEM_FREE, gap.end), &blocks, sizeof(blocks));
        total += blocks;
    }
    return total;
}

/* Where its size is a guess, the journal ends at the first block that something else has. */
static void claim_fixed_blocks(struct checker *checker)
{
    struct journal *journal = &checker->journal;
    for (uint64_t block = 0; block < HEADER_BLOCKS; block++)
        blockset_add(&checker->used, block);
    uint64_t blocks = 0;
    while (blocks < journal->blocks && blockset_add(&checker->used, journal->first_block + blocks))
        blocks++;
    journal->blocks = max_u64(blocks, journal_blocks_for(0));
    journal->head.offset %= journal->blocks;
    journal->tail.offset %= journal->blocks;
}

/* How many blocks are both unused and listed as free. */
static uint64_t count_rightly_free(struct checker *checker, uint64_t *listed)
{
    uint64_t count = 0;
    struct span gap = {0};
    struct range range = range_of_type(VOLUME_ID, ITEM_FREE);
    uint64_t reached = 0;
    for (union item_copy copy; view_next(&checker->view, &range, &copy);) {
        const struct span extent = free_extent(&copy);
        *listed += extent.end - extent.first;
        for (reached = max_u64(reached, extent.first); reached < min_u64(extent.end, checker->used.limit);) {
            if (gap.end <= reached) {
                gap.end = reached;
                blockset_next_gap(&checker->used, &gap);
            }
            const uint64_t end = min_u64(gap.end, extent.end);
            count += minus_or_zero(end, max_u64(gap.first, reached));
            reached = end;
        }
    }
    return count;
}

static void report_free_space(struct checker *checker, uint64_t unused)
{
    uint64_t listed = 0;
    const uint64_t right = count_rightly_free(checker, &listed);
    if (listed > right)
        report(checker, MENDABLE, "the free space wrongly includes %" PRIu64 " block%s; rebuild it",
               listed - right, plural(listed - right));
    if (unused > right)
        report(checker, MENDABLE, "the free space lacks %" PRIu64 " unused block%s; rebuild it",
               unused - right, plural(unused - right));
    if (listed == right && unused == right)
        report(checker, MENDABLE, "the free space has extents that touch; join them");
}

static void check_counter(struct checker *checker, bool quietly, const char *what, uint64_t *counter,
                          uint64_t actual)
{
    if (*counter != actual && !quietly)
        report(checker, MENDABLE, "the count of %s is %" PRIu64 ", not %" PRIu64 "; correct it", what,
               *counter, actual);
    *counter = actual;
}

void space_check(struct checker *checker)
{
    /* What was given up or copied has changed all of these, and that is not news. */
    const bool quietly = checker->result->losses > 0 || checker->tree_damaged || checker->shared.count > 0;
    struct disk_state *state = &checker->state;
    struct table edits = {0};
    claim_fixed_blocks(checker);
    const uint64_t unused = space_describe(checker, &edits);
    if (edits.items.count > 0 && !quietly)
        report_free_space(checker, unused);
    check_counter(checker, quietly || edits.items.count > 0, "free blocks", &state->free_blocks, unused);
    table_absorb(&checker->view.edits, &edits);

    check_counter(checker, quietly, "reserved blocks", &state->reserved_blocks, checker->reserved_blocks);
    check_counter(checker, quietly, "tree nodes", &state->tree_blocks,
                  checker->view.leaves.count + checker->inner_nodes.count);
    check_counter(checker, quietly, "inodes", &state->inodes, checker->inodes.count);
    check_counter(checker, quietly, "operations", &state->seq, max_u64(state->seq, checker->highest_seq));
}
