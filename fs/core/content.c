#include "fs/core/content.h"

#include "fs/core/budget.h"
#include "fs/core/file.h"
#include "fs/core/inode.h"

/* The most that a commit puts in its record for each thing that a change touches. */
#define FILE_COST_BYTES (sizeof(struct item) + sizeof(struct disk_content))
#define WINDOW_COST_BYTES (sizeof(struct item) + MAP_MAX_BYTES)
#define RUN_COST_BYTES (2 * sizeof(struct item) + sizeof(uint64_t)) /* freeing it, or allocating it */

#define STEP_COST_BYTES (128 * KIB)
#define STEP_WINDOWS (STEP_COST_BYTES / WINDOW_COST_BYTES)

static uint64_t window_of(uint64_t offset)
{
    return offset / WINDOW_BYTES;
}

/* Starts a change that leaves the file as it is. */
static int begin_change(struct op *op, struct inode *inode, struct plog_change *change)
{
    struct content_size content = {0};
    int result = inode_read_regular(op->fs, op->request->ino, inode);
    if (result == 0)
        result = content_read(op->fs, inode->ino, &content);
    const struct file *file = file_find(op->fs, op->request->ino);
    *change = (struct plog_change){
        .kind = CHANGE_RESIZE,
        .size = content.size,
        .blocks = content.blocks,
        .cost.journal_bytes = file && file->live.first_seq != 0 ? 0 : FILE_COST_BYTES,
    };
    return result;
}

/* ---- Writing ---- */

uint32_t fs_checksum_write(uint64_t offset, const void *data, uint32_t length,
                           uint32_t crcs[FS_MAX_IO_BLOCKS])
{
    uint32_t count = 0;
    for (uint64_t at = 0; at < length;) {
        const uint64_t bytes = min_u64(length - at, BLOCK_BYTES - (offset + at) % BLOCK_BYTES);
        crcs[count++] = crc32c((const uint8_t *)data + at, bytes);
        at += bytes;
    }
    return count;
}

/* Whether the file's next commit is already going to write any of these blocks. */
static bool is_paid_for(const struct fs *fs, uint64_t ino, uint64_t first, uint64_t blocks)
{
    const struct file *file = file_find(fs, ino);
    return file && layer_has_bytes(&file->live.layer, first, first + blocks);
}

static void measure_write_window(const struct fs *fs, uint64_t ino, const struct window *window,
                                 struct plog_cost *cost)
{
    if (!is_paid_for(fs, ino, window->index * WINDOW_BLOCKS, WINDOW_BLOCKS))
        cost->journal_bytes += WINDOW_COST_BYTES;
    for (uint64_t block = window->first; block < window->end; block++) {
        if (window->dirty & block_bit(block) && is_paid_for(fs, ino, block, 1))
            continue;
        const enum run_kind kind = window_kind(window, block);
        cost->dirty_blocks++;
        cost->new_blocks += kind == RUN_HOLE;
        cost->journal_bytes += (kind == RUN_STORED ? 2 : 1) * RUN_COST_BYTES;
    }
}

static int measure_write(struct fs *fs, uint64_t ino, struct plog_change *change)
{
    const uint64_t end = divide_up(change->offset + change->length, BLOCK_BYTES);
    uint64_t block = change->offset / BLOCK_BYTES;
    block += is_paid_for(fs, ino, block, 1); /* so that a small append looks at nothing else */
    for (struct window window; block < end; block = window.end) {
        const int result = window_read(fs, ino, block, end, &window);
        if (result != 0)
            return result;
        measure_write_window(fs, ino, &window, &change->cost);
    }
    change->blocks += change->cost.new_blocks;
    return 0;
}

static int plan_write(struct op *op)
{
    const struct fs_request *request = op->request;
    struct inode inode;
    struct plog_change change;
    int result = begin_change(op, &inode, &change);
    if (result != 0 || request->length == 0)
        return result;
    change.kind = CHANGE_WRITE;
    change.offset = request->offset;
    change.length = request->length;
    change.size = max_u64(change.size, request->offset + request->length);
    result = measure_write(op->fs, inode.ino, &change);
    if (result != 0)
        return result;
    op_set_change(op, &change);
    op->header.done = (uint32_t)request->length;
    op->answer->written = request->length;
    return request->flags & FS_KEEP_TIMES ? 0 : inode_note_modified(op, &inode);
}

int content_write(struct op *op)
{
    const struct fs_request *request = op->request;
    if (request->length > FS_MAX_IO_BYTES)
        return -EINVAL;
    if (request->offset > FS_MAX_FILE_BYTES - request->length)
        return -EFBIG;
    uint32_t crcs[FS_MAX_IO_BLOCKS];
    if (!request->crcs)
        fs_checksum_write(request->offset, request->data, (uint32_t)request->length, crcs);
    op->crcs = request->crcs ? request->crcs : crcs;
    const int result = op_run(op, plan_write);
    op->crcs = NULL;
    return result;
}

/* ---- Cutting ---- */

struct cut {
    uint64_t start;
    uint64_t end;
    uint64_t freed_blocks;
    uint64_t cost_bytes;
    uint16_t flags; /* enum plog_change_flags */
};

static void measure_cut_window(const struct window *window, struct cut *cut)
{
    const uint64_t first = max_u64(cut->start / BLOCK_BYTES, window->index * WINDOW_BLOCKS);
    const uint64_t end = min_u64(divide_up(cut->end, BLOCK_BYTES), (window->index + 1) * WINDOW_BLOCKS);
    uint64_t run_end = 0;
    cut->cost_bytes += WINDOW_COST_BYTES;
    for (uint64_t block = first; block < end; block++) {
        const enum run_kind kind = window_kind(window, block);
        const bool is_head = block * BLOCK_BYTES < cut->start;
        if (!is_head && (block + 1) * BLOCK_BYTES <= cut->end) {
            cut->freed_blocks += kind != RUN_HOLE;
        } else if (kind == RUN_STORED || kind == RUN_LOST) {
            cut->flags |= is_head ? CHANGE_ZERO_HEAD : CHANGE_ZERO_TAIL;
            cut->cost_bytes += 2 * RUN_COST_BYTES;
        }
        const uint64_t place = window->places[block % WINDOW_BLOCKS].block;
        if (kind == RUN_STORED && place != run_end)
            cut->cost_bytes += RUN_COST_BYTES;
        run_end = place + 1;
    }
}

/* Once the cost reaches `limit_bytes`, it brings the end of the cut forward to where it has got. */
static int measure_cut(struct fs *fs, uint64_t ino, struct cut *cut, uint64_t limit_bytes)
{
    struct window window;
    for (uint64_t index = window_of(cut->start); cut->start < cut->end; index = window.index + 1) {
        const int result = window_read_next(fs, ino, index, window_of(cut->end - 1), &window);
        if (result != 0)
            return result == -ENOENT ? 0 : result;
        if (cut->cost_bytes >= limit_bytes) {
            cut->end = window.index * WINDOW_BYTES;
            break;
        }
        measure_cut_window(&window, cut);
    }
    return 0;
}

/* Makes `change` the cut of the op's step, unless there is nothing there to cut. */
static int add_cut(struct op *op, struct plog_change *change)
{
    struct cut cut = {.start = op->start, .end = op->end};
    const int result = measure_cut(op->fs, op->request->ino, &cut, UINT64_MAX);
    if (result != 0 || (cut.freed_blocks == 0 && cut.flags == 0))
        return result;
    change->kind = CHANGE_CUT;
    change->offset = cut.start;
    change->length = cut.end - cut.start;
    change->flags = cut.flags;
    change->blocks = minus_or_zero(change->blocks, cut.freed_blocks);
    change->cost.dirty_blocks = (uint32_t)__builtin_popcount(cut.flags);
    change->cost.journal_bytes += (uint32_t)cut.cost_bytes;
    return 0;
}

static int plan_truncate(struct op *op)
{
    struct inode inode;
    struct plog_change change;
    int result = begin_change(op, &inode, &change);
    const uint64_t old_size = change.size;
    change.size = op->last_step ? op->request->length : min_u64(old_size, op->start);
    if (result == 0 && op->request->length <= old_size)
        result = add_cut(op, &change);
    if (result == 0)
        result = plan_attributes(op, &inode);
    if (result != 0)
        return result;
    if (old_size == 0 && change.size > 0) /* an empty file needs no ITEM_CONTENT */
        op->growth = GROWTH_SLIGHT;
    if (change.kind != CHANGE_RESIZE || change.size != old_size) {
        op_set_change(op, &change);
        op->header.flags |= change.size == 0 ? ENTRY_REPLACES : 0;
    }
    op->answer->stat.size = change.size;
    op->answer->stat.blocks = change.blocks;
    return 0;
}

/* A truncate goes backward, so that the size is true after every step. This finds where the next starts. */
static int choose_truncate_step(struct op *op)
{
    const uint64_t size = op->request->length;
    uint64_t too_low = window_of(size);
    uint64_t too_high = window_of(FS_MAX_FILE_BYTES);
    for (op->start = size;; op->start = (too_low + (too_high - too_low) / 2) * WINDOW_BYTES) {
        struct cut cut = {.start = op->start, .end = FS_MAX_FILE_BYTES};
        const int result = measure_cut(op->fs, op->request->ino, &cut, STEP_COST_BYTES);
        if (result != 0)
            return result;
        if (cut.end != FS_MAX_FILE_BYTES)
            too_low = window_of(op->start);
        else if (op->start > size && cut.cost_bytes < STEP_COST_BYTES / 4)
            too_high = window_of(op->start);
        else
            break;
        if (too_high - too_low < 2) { /* the file changed meanwhile */
            op->start = max_u64(size, too_low * WINDOW_BYTES);
            break;
        }
    }
    op->end = FS_MAX_FILE_BYTES;
    op->last_step = op->start == size;
    return 0;
}

int content_truncate(struct op *op)
{
    if (op->request->length > FS_MAX_FILE_BYTES)
        return -EFBIG;
    struct content_size content;
    int result = content_read(op->fs, op->request->ino, &content);
    const bool grows = op->request->length > content.size; /* which keeps what is preallocated beyond */
    op->start = op->request->length;
    op->end = FS_MAX_FILE_BYTES;
    do {
        if (result == 0 && !grows)
            result = choose_truncate_step(op);
        if (result == 0)
            result = op_run(op, plan_truncate);
    } while (result == 0 && !op->last_step);
    return result;
}

/* ---- fallocate ---- */

static int plan_punch(struct op *op)
{
    struct inode inode;
    struct plog_change change;
    int result = begin_change(op, &inode, &change);
    if (result == 0)
        result = add_cut(op, &change);
    if (result != 0)
        return result;
    if (change.kind == CHANGE_CUT)
        op_set_change(op, &change);
    return inode_note_modified(op, &inode);
}

static int punch(struct op *op, uint64_t start, uint64_t end, bool ends_request)
{
    int result = 0;
    for (; result == 0 && start < end; start = op->end) {
        struct cut cut = {.start = start, .end = end};
        result = measure_cut(op->fs, op->request->ino, &cut, STEP_COST_BYTES);
        op->start = start;
        op->end = cut.end;
        op->last_step = ends_request && cut.end == end;
        if (result == 0)
            result = op_run(op, plan_punch);
    }
    return result;
}

static int count_holes(struct fs *fs, uint64_t ino, uint64_t start, uint64_t end, uint64_t *blocks)
{
    struct cut cut = {.start = start, .end = end};
    const int result = measure_cut(fs, ino, &cut, UINT64_MAX);
    *blocks = (end - start) / BLOCK_BYTES - cut.freed_blocks;
    return result;
}

/* Moves `*block` on to the first that is a hole, or the first that is not; at most to `end`. */
static int advance(struct fs *fs, uint64_t ino, uint64_t *block, uint64_t end, bool to_hole)
{
    while (*block < end) {
        struct window window;
        const int result = window_read(fs, ino, *block, end, &window);
        if (result != 0)
            return result;
        for (; *block < end && *block / WINDOW_BLOCKS == window.index; ++*block)
            if ((window_kind(&window, *block) == RUN_HOLE) == to_hole)
                return 0;
    }
    return 0;
}

/* Reserves the first hole in the step, and sets the step's end to where the next must start. */
static int add_reservation(struct op *op, struct plog_change *change)
{
    const uint64_t ino = op->request->ino;
    const uint64_t end = divide_up(op->request->offset + op->request->length, BLOCK_BYTES);
    uint64_t first = op->start / BLOCK_BYTES;
    const uint64_t limit = min_u64(end, first + STEP_WINDOWS * WINDOW_BLOCKS);
    int result = advance(op->fs, ino, &first, limit, true);
    uint64_t last = first;
    if (result == 0)
        result = advance(op->fs, ino, &last, limit, false);
    op->end = last * BLOCK_BYTES;
    op->last_step = last == end;
    op->header.flags = op->last_step ? 0 : ENTRY_PARTIAL;
    if (result != 0 || last == first)
        return result;
    change->kind = CHANGE_RESERVE;
    change->offset = first * BLOCK_BYTES;
    change->length = (last - first) * BLOCK_BYTES;
    change->blocks += last - first;
    change->cost.new_blocks = (uint32_t)(last - first);
    change->cost.journal_bytes +=
        (uint32_t)((divide_up(last, WINDOW_BLOCKS) - first / WINDOW_BLOCKS) * WINDOW_COST_BYTES);
    return 0;
}

static int plan_reserve(struct op *op)
{
    const struct fs_request *request = op->request;
    struct inode inode;
    struct plog_change change;
    int result = begin_change(op, &inode, &change);
    const uint64_t old_size = change.size;
    if (result == 0)
        result = add_reservation(op, &change);
    if (result != 0)
        return result;
    if (op->last_step && !(request->flags & FS_KEEP_SIZE))
        change.size = max_u64(old_size, request->offset + request->length);
    if (change.kind != CHANGE_RESIZE || change.size != old_size)
        op_set_change(op, &change);
    return inode_note_modified(op, &inode);
}

static int reserve(struct op *op, uint64_t start)
{
    int result = 0;
    op->end = start;
    do {
        op->start = op->end;
        result = op_run(op, plan_reserve);
    } while (result == 0 && !op->last_step);
    return result;
}

int content_fallocate(struct op *op)
{
    const struct fs_request *request = op->request;
    if (request->length == 0)
        return -EINVAL;
    if (request->length > FS_MAX_FILE_BYTES || request->offset > FS_MAX_FILE_BYTES - request->length)
        return -EFBIG;
    const uint64_t end = request->offset + request->length;
    if (request->flags & FS_PUNCH)
        return punch(op, request->offset, end, true);

    struct inode inode;
    const uint64_t start = round_down(request->offset, BLOCK_BYTES);
    uint64_t holes = 0;
    int result = inode_read_regular(op->fs, request->ino, &inode);
    if (result == 0)
        result = count_holes(op->fs, request->ino, start, round_up(end, BLOCK_BYTES), &holes);
    if (result == 0) /* before the first step, so that a refusal changes nothing */
        result = budget_require(op->fs, holes, op->begun);
    if (result == 0 && request->flags & FS_ZERO)
        result = punch(op, request->offset, end, false);
    return result != 0 ? result : reserve(op, start);
}
