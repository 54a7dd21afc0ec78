#include "test/model/model.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_SECOND 2000000000

void model_init(struct model *model, const struct fs_stat *root)
{
    *model = (struct model){.root = root->ino};
    struct node *node = model_add(model, root->ino);
    node->stat = *root;
    node->parent = FS_ROOT_INO;
    node->next_cursor = 3;
}

void model_free(struct model *model)
{
    arena_free(&model->arena);
    free(model->histories);
}

struct fs_stat node_stat(const struct node *node)
{
    struct fs_stat stat = node->stat;
    if (node->content) {
        stat.size = node->content->size;
        stat.blocks = node->content->blocks;
    }
    return stat;
}

const struct name *node_find_name(const struct node *directory, const char *text)
{
    for (size_t i = 0; i < directory->name_count; i++)
        if (strcmp(directory->names[i].text, text) == 0)
            return &directory->names[i];
    return NULL;
}

const struct xattr *node_find_xattr(const struct node *node, const char *name)
{
    for (size_t i = 0; i < node->xattr_count; i++)
        if (strcmp(node->xattrs[i].name, name) == 0)
            return &node->xattrs[i];
    return NULL;
}

static int compare_ino(const void *key, const void *element)
{
    const uint64_t wanted = *(const uint64_t *)key;
    const uint64_t found = ((const struct history *)element)->ino;
    return (wanted > found) - (wanted < found);
}

static struct history *history_of(const struct model *model, uint64_t ino)
{
    return bsearch(&ino, model->histories, model->count, sizeof(struct history), compare_ino);
}

const struct node *model_find(const struct model *model, uint64_t ino)
{
    const struct history *history = history_of(model, ino);
    return history && node_is_alive(history->newest) ? history->newest : NULL;
}

static struct node *push_version(struct model *model, struct history *history, const struct node *from)
{
    struct arena *arena = &model->arena;
    struct node *node = arena_copy(arena, from, sizeof(*node), 0);
    node->older = history->newest;
    node->step = model->step;
    node->names =
        arena_copy(arena, from->names, from->name_count * sizeof(struct name), 2 * sizeof(struct name));
    node->xattrs =
        arena_copy(arena, from->xattrs, from->xattr_count * sizeof(struct xattr), 2 * sizeof(struct xattr));
    history->newest = node;
    return node;
}

struct node *model_edit(struct model *model, uint64_t ino)
{
    struct history *history = history_of(model, ino);
    if (history->newest->step == model->step)
        return (struct node *)history->newest;
    return push_version(model, history, history->newest);
}

struct node *model_add(struct model *model, uint64_t ino)
{
    model->histories = must_grow(model->histories, model->count, &model->capacity, sizeof(struct history));
    struct history *history = &model->histories[model->count++];
    *history = (struct history){.ino = ino};
    return push_version(model, history, &(struct node){.stat.ino = ino});
}

void model_undo(struct model *model)
{
    for (size_t i = 0; i < model->count; i++)
        if (model->histories[i].newest->step == model->step)
            model->histories[i].newest = model->histories[i].newest->older;
    model->count -= !model->histories[model->count - 1].newest;
}

void model_note_synced(struct model *model, uint64_t ino, uint64_t step)
{
    model->synced_step = max_u64(model->synced_step, step);
    for (size_t i = 0; i < model->count; i++)
        if (ino == FS_ROOT_INO || ino == model->histories[i].ino)
            model->histories[i].synced_step = max_u64(model->histories[i].synced_step, step);
}

void model_forget_all(struct model *model)
{
    for (size_t i = 0; i < model->count; i++)
        if (model->histories[i].newest->references > 0)
            model_edit(model, model->histories[i].ino)->references = 0;
}

struct timespec model_time(uint64_t step)
{
    return (struct timespec){FIRST_SECOND + (time_t)step, (long)(step * 7919 % NS_PER_SECOND)};
}
