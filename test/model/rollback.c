#include "test/model/rollback.h"

#include <stdlib.h>
#include <string.h>

static bool has_name(const struct node *node)
{
    return node && node->stat.nlink > 0;
}

/* Counts, for each step since the last fsync, whether the inode's attributes contradict it. */
static void object_to_steps(const struct model *model, const struct history *history, struct fs *fs,
                            uint32_t *objections)
{
    struct fs_stat stat;
    const bool exists = fs_getattr(fs, history->ino, &stat) == 0;
    uint64_t end = model->step + 1;
    for (const struct node *node = history->newest; end > model->synced_step;) {
        const uint64_t start = max_u64(node ? node->step : 0, model->synced_step);
        if (has_name(node) ? !exists || !same_attributes(&stat, &node->stat) : exists)
            for (uint64_t step = start; step < end; step++)
                objections[step - model->synced_step]++;
        end = start;
        node = node ? node->older : NULL;
    }
}

/* Every change of metadata leaves its time in some inode, so the attributes are enough to tell the step. */
static uint64_t likeliest_step(const struct model *model, struct fs *fs)
{
    const uint64_t count = model->step - model->synced_step + 1;
    uint32_t *objections = must_zalloc(count * sizeof(*objections));
    for (size_t i = 0; i < model->count; i++)
        object_to_steps(model, &model->histories[i], fs, objections);
    uint64_t best = 0;
    for (uint64_t i = 0; i < count; i++)
        if (objections[i] <= objections[best])
            best = i;
    free(objections);
    return model->synced_step + best;
}

static const struct content *older_content(const struct content *content, uint64_t floor)
{
    return content->step > floor ? content->older : NULL;
}

static int roll_back_content(struct model *model, struct node *node, uint64_t floor, struct fs *fs,
                             struct error *error)
{
    const uint64_t ino = node->stat.ino;
    const struct content *content = node->content;
    while (content && compare_content(fs, ino, content, error) != 0)
        content = older_content(content, floor);
    const bool unfinished = !content;
    for (const struct content *next = node->content; !content && next; next = older_content(next, floor))
        if (next->stepwise && (next->unfinished || next->step >= floor) &&
            compare_between(fs, ino, next, NULL) == 0)
            content = next;
    if (!content) {
        const struct error oldest = *error;
        return error_set(error, WRONG, "no content since step %" PRIu64 " fits; against the oldest, %s",
                         floor, oldest.text);
    }
    struct content *copy = arena_copy(&model->arena, content, sizeof(*content), 0);
    copy->unfinished = unfinished;
    node->content = copy;
    return 0;
}

int model_roll_back(struct model *model, struct fs *fs, struct error *error)
{
    const uint64_t step = likeliest_step(model, fs);
    size_t kept = 0;
    for (struct history *history = model->histories; history < model->histories + model->count; history++) {
        const struct node *then = history->newest;
        while (then && then->step > step)
            then = then->older;
        if (!then) {
            EXPECT(fs_getattr(fs, history->ino, &(struct fs_stat){0}) == -ESTALE,
                   "inode %" PRIu64 " exists before its time", history->ino);
            continue;
        }
        struct node *node = arena_copy(&model->arena, then, sizeof(*node), 0);
        node->references = 0;
        history->newest = node;
        kept++;
        const uint64_t floor = max_u64(history->synced_step, node->content_floor);
        if (has_name(node) && node->content && roll_back_content(model, node, floor, fs, error) != 0)
            return WRONG;
    }
    model->count = kept;
    model_note_synced(model, FS_ROOT_INO, model->step);
    return compare_all(fs, model, error);
}
