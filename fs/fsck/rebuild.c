/*
 * Writing the outcome, as a checkpoint would: a new tree that shares the old one's good nodes, the first
 * record of a new journal, and last the superblocks. Until those are switched, nothing that was there has
 * changed.
 */
#include <string.h>

#include "fs/fsck/checker.h"
#include "fs/store/record.h"
#include "fs/store/tree.h"
#include "util/crc.h"

#define LINK_BYTES (sizeof(struct item) + sizeof(struct node_pointer))
#define NODE_LINKS (NODE_ROOM_BYTES / (LINK_BYTES + sizeof(uint16_t)))

struct rebuild {
    struct checker *checker;
    uint64_t generation;
    struct span gap; /* where the next block comes from */
};

/* What an inner node holds for a child. */
struct link {
    uint64_t words[LINK_BYTES / sizeof(uint64_t)];
};

typedef LIST(struct link) link_list;

static int allocate(struct rebuild *rebuild, uint64_t *block)
{
    struct checker *checker = rebuild->checker;
    do {
        if (rebuild->gap.first == rebuild->gap.end && !blockset_next_gap(&checker->used, &rebuild->gap))
            return -ENOSPC;
        *block = rebuild->gap.first++;
    } while (blockset_has(&checker->pinned, *block));
    blockset_add(&checker->used, *block);
    return 0;
}

static void release(struct checker *checker, uint64_t block)
{
    blockset_remove(&checker->used, block);
    blockset_add(&checker->pinned, block);
}

static int allocate_node(void *context, uint64_t *block)
{
    struct rebuild *rebuild = context;
    rebuild->checker->state.tree_blocks++;
    return allocate(rebuild, block);
}

static void release_node(void *context, uint64_t block)
{
    struct rebuild *rebuild = context;
    rebuild->checker->state.tree_blocks--;
    release(rebuild->checker, block);
}

/* ---- Data ---- */

static int copy_shared_block(struct rebuild *rebuild, struct shared_block shared, void *buffer)
{
    struct checker *checker = rebuild->checker;
    const struct key key = item_key(shared.ino, ITEM_MAP, shared.index / WINDOW_BLOCKS);
    struct place places[WINDOW_BLOCKS];
    struct place *place = &places[shared.index % WINDOW_BLOCKS];
    checker_load_window(checker, key, places);
    if (!read_what_remains(checker->dev, place->block, 1, buffer) ||
        crc32c(buffer, BLOCK_BYTES) != place->crc)
        return -EIO;
    const int result = allocate(rebuild, &place->block);
    if (result != 0)
        return result;
    checker_store_window(checker, key, places);
    return dev_write(checker->dev, place->block, 1, buffer);
}

static int copy_shared_blocks(struct rebuild *rebuild)
{
    void *buffer = must_alloc_blocks(1);
    int result = 0;
    for (size_t i = 0; result == 0 && i < rebuild->checker->shared.count; i++)
        result = copy_shared_block(rebuild, rebuild->checker->shared.at[i], buffer);
    free(buffer);
    return result;
}

/* ---- The tree ---- */

static struct link link_to(struct key key, struct node_pointer pointer)
{
    struct link link;
    item_make((struct item *)&link, key, &pointer, sizeof(pointer));
    return link;
}

/* Writes one level of nodes over `links`, which then leads to those nodes. */
static int write_level(struct rebuild *rebuild, uint32_t level, link_list *links, struct node_pointer *last)
{
    struct checker *checker = rebuild->checker;
    struct disk_node *node = must_alloc_blocks(1);
    const uint64_t nodes = divide_up(links->count, NODE_LINKS);
    int result = 0;
    for (uint64_t i = 0; result == 0 && i < nodes; i++) {
        const uint64_t first = links->count * i / nodes;
        const uint64_t end = links->count * (i + 1) / nodes;
        *last = (struct node_pointer){.generation = rebuild->generation};
        result = allocate_node(rebuild, &last->block);
        node_make(node, checker->view.volume_id, *last, level, &links->at[first], (uint32_t)(end - first));
        links->at[i] = link_to(node_item(node, 0)->key, *last);
        if (result == 0)
            result = dev_write(checker->dev, last->block, 1, node);
    }
    links->count = nodes;
    free(node);
    return result;
}

/* Makes a sound tree of the good leaves alone. */
static int relink_leaves(struct rebuild *rebuild)
{
    struct checker *checker = rebuild->checker;
    struct node_pointer *root = &checker->state.root;
    for (size_t i = 0; i < checker->inner_nodes.count; i++)
        release_node(rebuild, checker->inner_nodes.at[i]);
    *root = (struct node_pointer){0};
    link_list links = {0};
    struct omap_cursor cursor;
    for (const struct leaf *leaf = omap_first(&checker->view.leaves, &cursor); leaf;
         leaf = omap_next(&cursor)) {
        LIST_ADD(&links, link_to(leaf->first, leaf->pointer));
        *root = leaf->pointer;
    }
    int result = 0;
    for (uint32_t level = 1; result == 0 && links.count > 1; level++)
        result = write_level(rebuild, level, &links, root);
    free(links.at);
    return result;
}

static int merge_edits(struct rebuild *rebuild)
{
    struct checker *checker = rebuild->checker;
    struct guard guard = GUARD_INITIALIZER;
    struct tree tree = {checker->dev,        &guard,
                        cache_create(MIB),   checker->view.volume_id,
                        checker->state.root, checker->state.tree_blocks};
    const struct tree_space space = {allocate_node, release_node, rebuild};
    const int result =
        tree_merge(&tree, &checker->view.edits, rebuild->generation, &space, &checker->state.root);
    cache_destroy(tree.cache);
    return result;
}

/* ---- The journal ---- */

/* The longest run of blocks that may be written, cut to `wanted`. */
static struct span find_room(const struct checker *checker, uint64_t wanted)
{
    struct span best = {0};
    for (struct span gap = {0}; blockset_next_gap(&checker->used, &gap);) {
        for (uint64_t first = gap.first, block = first; block < gap.end; block++) {
            if (blockset_has(&checker->pinned, block))
                first = block + 1;
            else if (block + 1 - first > best.end - best.first)
                best = (struct span){first, block + 1};
            if (best.end - best.first == wanted)
                return best;
        }
    }
    return best;
}

/* Returns false, and changes nothing, if there is no room for even the smallest journal. */
static bool move_journal(struct checker *checker, struct journal *moved)
{
    const struct journal *old = &checker->journal;
    const struct span room = find_room(checker, journal_blocks_for(checker->state.total_blocks));
    if (room.end - room.first < journal_blocks_for(0))
        return false;
    for (uint64_t block = room.first; block < room.end; block++)
        blockset_add(&checker->used, block);
    for (uint64_t i = 0; i < old->blocks; i++)
        release(checker, old->first_block + i);
    moved->first_block = room.first;
    moved->blocks = room.end - room.first;
    moved->head.offset = 0;
    moved->tail = moved->head;
    return true;
}

/* The record holds what the repair's own blocks have changed in the free space. */
static void build_record(struct checker *checker, struct journal_record *record)
{
    struct table edits = {0};
    checker->state.check_count = 0;
    checker->state.free_blocks = space_describe(checker, &edits);
    record_build(record, &checker->state, NULL, &(struct table){0}, &edits);
    table_clear(&edits);
}

/* Moves a restarted journal off any old records that were recalled, if the ring has room. */
static void spare_history(const struct checker *checker, uint64_t blocks, struct journal *journal)
{
    const struct journal *old = &checker->journal;
    uint64_t run = 0;
    for (uint64_t i = 1; run < blocks && journal_used_blocks(old) + i + 1 < old->blocks; i++) {
        const uint64_t offset = (old->head.offset + i) % old->blocks;
        run = blockset_has(&checker->pinned, old->first_block + offset) ? 0 : run + 1;
        if (run == blocks)
            journal->tail.offset = journal->head.offset = (offset + old->blocks + 1 - blocks) % old->blocks;
    }
}

static int start_journal(struct checker *checker, struct journal *journal)
{
    struct journal_record record = {0};
    build_record(checker, &record);
    *journal = checker->journal;
    int result = journal_restart(&checker->journal, &record, journal);
    if (result == 0 && checker->tree_damaged)
        spare_history(checker, divide_up(sizeof(*record.header) + record.header->payload_bytes, BLOCK_BYTES),
                      journal);
    if ((result != 0 || checker->journal_unreadable) && move_journal(checker, journal)) {
        build_record(checker, &record);
        result = 0;
    }
    if (result == 0)
        result = checker->view.failure;
    if (result == 0)
        result = journal_seal(journal, &record);
    if (result == 0)
        result = journal_commit(journal, &record, NULL, 0);
    journal_record_free(&record);
    return result;
}

static int write_outcome(struct checker *checker, struct journal *journal)
{
    struct journal_position *head = &checker->journal.head;
    head->number = max_u64(head->number, checker->newest_generation + 1);
    struct rebuild rebuild = {checker, head->number, {0}};
    int result = copy_shared_blocks(&rebuild);
    if (result == 0 && checker->tree_damaged)
        result = relink_leaves(&rebuild);
    if (result == 0)
        result = merge_edits(&rebuild);
    /* The record must not be there without its tree: with both superblocks gone, it is all that fsck goes by.
     */
    if (result == 0)
        result = dev_flush(checker->dev);
    if (result == 0)
        result = start_journal(checker, journal);
    if (result != 0)
        return result;

    struct disk_super *disk = &checker->super.disk;
    disk->flags = checker->result->orphans == 0 ? SUPER_CLEAN : 0;
    disk->state = checker->state;
    disk->journal_block = journal->first_block;
    disk->journal_blocks = journal->blocks;
    disk->journal_tail = journal->tail;
    disk->journal_sure = journal->head.number;
    return 0;
}

/*
 * What remains of the old journal could be taken for later records or for history, or lead to a tree that is
 * long gone if both superblocks were lost one day.
 */
static int erase_remains(const struct journal *old, const struct journal *now)
{
    const uint64_t live = now->first_block == old->first_block ? journal_used_blocks(now) : 0;
    const uint64_t start = live > 0 ? now->head.offset : 0;
    const uint64_t blocks = old->blocks - live;
    const uint64_t before_end = min_u64(blocks, old->blocks - start);
    void *zeros = memset(must_alloc_blocks(blocks), 0, blocks * BLOCK_BYTES);
    struct dev_io ios[] = {{DEV_WRITE, (uint32_t)before_end, old->first_block + start, zeros, 0},
                           {DEV_WRITE, (uint32_t)(blocks - before_end), old->first_block, zeros, 0}};
    const int written = dev_transfer(old->dev, ios, blocks > before_end ? 2 : 1);
    const int flushed = dev_flush(old->dev);
    free(zeros);
    return written != 0 ? written : flushed;
}

int rebuild_volume(struct checker *checker)
{
    report_progress(checker, PASS_WRITE, 0, 1);
    struct journal journal = checker->journal;
    int result = checker->altered ? write_outcome(checker, &journal) : 0;
    if (result == 0) {
        super_changed(&checker->super);
        result = super_write(checker->dev, &checker->super);
    }
    /* The repair stands without this, and the blocks may be beyond writing. */
    if (result == 0 && checker->altered && erase_remains(&checker->journal, &journal) != 0)
        report(checker, NOTICE,
               "the repair is written, but the old journal cannot be erased; check the device");
    report_progress(checker, PASS_WRITE, 1, 1);
    if (result == -ENOSPC)
        return error_set(
            checker->error, result,
            "%s: there is no room to write the repair; free some space on the host if it is a sparse "
            "image, or else mount it with -o ro and copy the files off",
            checker->dev->name);
    return result == 0 ? 0 : report_device(checker, result, "write the repair");
}
