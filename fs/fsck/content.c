/* Checking a regular file's maps against its size and its counts of blocks. */
#include <string.h>

#include "fs/fsck/checker.h"

struct tally {
    uint64_t blocks;
    uint64_t lost_blocks;
    uint64_t data_end; /* in blocks: after the last that is stored or lost */
};

void checker_load_window(struct checker *checker, struct key key, struct place places[WINDOW_BLOCKS])
{
    union item_copy copy;
    const bool found = view_get(&checker->view, key, &copy);
    map_decode(value_of(&copy), found ? copy.item.value_bytes : 0, places);
}

void checker_store_window(struct checker *checker, struct key key, const struct place places[WINDOW_BLOCKS])
{
    uint8_t value[MAP_MAX_BYTES];
    table_set(&checker->view.edits, key, value, map_encode(places, value));
}

static struct tally count_blocks(struct checker *checker, uint64_t ino)
{
    struct tally tally = {0};
    struct range range = range_of_type(ino, ITEM_MAP);
    for (union item_copy copy; view_next(&checker->view, &range, &copy);) {
        struct place places[WINDOW_BLOCKS];
        map_decode(value_of(&copy), copy.item.value_bytes, places);
        for (uint64_t i = 0; i < WINDOW_BLOCKS; i++) {
            const enum run_kind kind = places[i].kind;
            tally.blocks += kind != RUN_HOLE;
            tally.lost_blocks += kind == RUN_LOST;
            if (kind == RUN_STORED || kind == RUN_LOST)
                tally.data_end = key_offset(copy.item.key) * WINDOW_BLOCKS + i + 1;
        }
    }
    return tally;
}

typedef LIST(uint64_t) window_list;

/* Lists the windows of `keys` that have no map. It stops at one more than `most`. */
static void list_absent(struct checker *checker, struct range keys, uint64_t most, window_list *absent)
{
    union item_copy copy;
    for (struct key key = keys.first; !key_less(keys.last, key) && absent->count <= most; key = key_next(key))
        if (!view_get(&checker->view, key, &copy))
            LIST_ADD(absent, key_offset(key));
}

/* Those below `end` that lie where something was destroyed; or all, if the file has no such place. */
static void list_suspects(struct checker *checker, uint64_t ino, uint64_t end, uint64_t most,
                          window_list *suspects)
{
    const struct range maps = {item_key(ino, ITEM_MAP, 0), item_key(ino, ITEM_MAP, end - 1)};
    for (size_t i = 0; i < checker->hazards.count; i++) {
        const struct range keys = checker->hazards.at[i].keys;
        const struct range both = {key_less(maps.first, keys.first) ? keys.first : maps.first,
                                   key_less(keys.last, maps.last) ? keys.last : maps.last};
        list_absent(checker, both, most, suspects);
    }
    if (!hazard_meets(checker, range_of_id(ino), false))
        list_absent(checker, maps, most, suspects);
}

/*
 * A missing map looks like a hole, which would read as zeros. So every window that may have lost its map is
 * marked as lost, unless the file is so sparse that this would set aside far more space than it ever had.
 */
static void mark_missing_maps(struct checker *checker, uint64_t ino, uint64_t size, uint64_t missing_blocks)
{
    const uint64_t total = checker->state.total_blocks;
    const uint64_t most = (min_u64(missing_blocks, total) + total / 8) / WINDOW_BLOCKS;
    const uint64_t end = divide_up(size, BLOCK_BYTES);
    window_list suspects = {0};
    if (end > 0)
        list_suspects(checker, ino, divide_up(end, WINDOW_BLOCKS), most, &suspects);
    if (suspects.count > most) {
        report_inode(checker, DESTROYING, ino,
                     "part of the map of this sparse file is lost; that part will read as zeros");
    } else if (suspects.count > 0) {
        report_inode(checker, DESTROYING, ino,
                     "part of its map is lost, from byte %" PRIu64 "; mark that part as lost",
                     suspects.at[0] * WINDOW_BYTES);
        for (size_t i = 0; i < suspects.count; i++) {
            struct place places[WINDOW_BLOCKS] = {0};
            for (uint64_t at = 0; at < min_u64(WINDOW_BLOCKS, end - suspects.at[i] * WINDOW_BLOCKS); at++)
                places[at].kind = RUN_LOST;
            checker_store_window(checker, item_key(ino, ITEM_MAP, suspects.at[i]), places);
        }
    }
    free(suspects.at);
}

/* The format's last window starts at the largest size, so it can hold no data. */
static void drop_impossible_window(struct checker *checker, uint64_t ino, struct tally *tally)
{
    if (tally->data_end <= FILE_MAX_BYTES / BLOCK_BYTES)
        return;
    report_inode(checker, DESTROYING, ino, "it has data beyond the largest size; remove that");
    table_delete(&checker->view.edits, item_key(ino, ITEM_MAP, FILE_MAX_BYTES / WINDOW_BYTES));
    *tally = count_blocks(checker, ino);
}

static void check_size(struct checker *checker, uint64_t ino, bool known, const struct tally *tally,
                       struct disk_content *content)
{
    const struct key key = item_key(ino, ITEM_CONTENT, 0);
    if (tally->data_end > divide_up(content->size, BLOCK_BYTES)) {
        content->size = tally->data_end * BLOCK_BYTES;
        report_inode(checker, DESTROYING, ino, "%s; make it %" PRIu64 " bytes long",
                     known ? "it has data beyond its end" : "its size is lost", content->size);
    } else if (!known && hazard_meets(checker, (struct range){key, key}, true)) {
        report_inode(checker, DESTROYING, ino,
                     "its size and content, if it had any, are lost; leave it empty");
    }
}

void content_check(struct checker *checker, uint64_t ino, bool is_orphan)
{
    const struct key key = item_key(ino, ITEM_CONTENT, 0);
    const uint64_t old_problems = checker->result->problems;
    struct disk_content found;
    const bool known = view_read(&checker->view, key, &found, sizeof(found));
    struct disk_content content = found;
    struct tally tally = count_blocks(checker, ino);
    drop_impossible_window(checker, ino, &tally);
    if (!is_orphan)
        check_size(checker, ino, known, &tally, &content);
    if (!is_orphan && (known ? tally.blocks < found.blocks : tally.blocks > 0)) {
        mark_missing_maps(checker, ino, content.size, minus_or_zero(found.blocks, tally.blocks));
        tally = count_blocks(checker, ino);
    }

    content.blocks = tally.blocks;
    content.lost_blocks = tally.lost_blocks;
    if (content.seq >= COUNTER_LIMIT)
        content.seq = checker->state.seq;
    checker->highest_seq = max_u64(checker->highest_seq, content.seq);
    if (memcmp(&content, &found, sizeof(content)) == 0)
        return;
    if (checker->result->problems == old_problems)
        report_inode(checker, tally.blocks < found.blocks && !is_orphan ? DESTROYING : MENDABLE, ino,
                     "it counts %" PRIu64 " blocks (%" PRIu64 " lost) as of operation %" PRIu64
                     ", but has %" PRIu64 " (%" PRIu64 " lost); correct the counts",
                     found.blocks, found.lost_blocks, found.seq, tally.blocks, tally.lost_blocks);
    view_update(&checker->view, key, &content, sizeof(content));
}
