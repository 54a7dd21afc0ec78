/* The rules for names and references. */
#include <string.h>

#include "test/model/rules.h"

/* `*name` is NULL if the name is free. */
static int search(const struct turn *turn, uint64_t ino, const char *text, const struct name **name)
{
    const struct node *directory = model_find(turn->model, ino);
    if (!directory)
        return -ESTALE;
    if (!S_ISDIR(directory->stat.mode))
        return -ENOTDIR;
    if (directory->stat.nlink == 0)
        return -ENOENT;
    *name = node_find_name(directory, text);
    return strlen(text) > FS_NAME_MAX ? -ENAMETOOLONG : 0;
}

static int search_taken(const struct turn *turn, struct name *found)
{
    const struct name *name = NULL;
    const int result = search(turn, turn->request->ino, turn->request->name, &name);
    if (result != 0 || !name)
        return result != 0 ? result : -ENOENT;
    *found = *name;
    return 0;
}

static int search_free(const struct turn *turn, uint64_t ino, const char *text)
{
    const struct name *name = NULL;
    const int result = search(turn, ino, text, &name);
    return result == 0 && name ? -EEXIST : result;
}

static struct node *change(const struct turn *turn, uint64_t ino)
{
    struct node *node = model_edit(turn->model, ino);
    node->stat.ctime = turn->now;
    return node;
}

static struct node *change_names(const struct turn *turn, uint64_t ino)
{
    struct node *directory = change(turn, ino);
    directory->stat.mtime = turn->now;
    return directory;
}

static void add_name(struct node *directory, const char *text, uint64_t ino)
{
    directory->names[directory->name_count++] = (struct name){text, directory->next_cursor++, ino};
}

static struct name *own_name(struct node *directory, const char *text)
{
    return (struct name *)node_find_name(directory, text);
}

static void remove_name(struct node *directory, const char *text)
{
    struct name *name = own_name(directory, text);
    memmove(name, name + 1, (size_t)(directory->names + --directory->name_count - name) * sizeof(*name));
}

static int answer_with(const struct turn *turn, struct node *node)
{
    node->references++;
    turn->answer->stat = node_stat(node);
    return 0;
}

int rule_lookup(const struct turn *turn)
{
    struct name name;
    const int result = search_taken(turn, &name);
    return result != 0 ? result : answer_with(turn, model_edit(turn->model, name.ino));
}

int rule_readdir(const struct turn *turn)
{
    const struct node *directory = model_find(turn->model, turn->request->ino);
    if (!directory || !S_ISDIR(directory->stat.mode))
        return directory ? -ENOTDIR : -ESTALE;
    for (size_t i = 0; i < directory->name_count && turn->answer->written < turn->request->length; i++) {
        if (directory->names[i].cursor > turn->request->offset) {
            model_edit(turn->model, directory->names[i].ino)->references++;
            turn->answer->written++;
        }
    }
    return 0;
}

int rule_forget(const struct turn *turn)
{
    const struct fs_forget *forgets = turn->request->data;
    for (uint64_t i = 0; i < turn->request->length; i++)
        model_edit(turn->model, forgets[i].ino)->references -= forgets[i].count;
    return 0;
}

int rule_create(const struct turn *turn)
{
    static const struct content empty;
    const struct fs_request *request = turn->request;
    const int result = search_free(turn, request->ino, request->name);
    if (result != 0)
        return result;
    struct node *parent = change_names(turn, request->ino);
    struct node *node = model_add(turn->model, turn->new_ino);
    add_name(parent, request->name, turn->new_ino);
    node->stat.mode = request->mode;
    node->stat.nlink = 1;
    node->stat.uid = request->uid;
    node->stat.gid = parent->stat.mode & S_ISGID ? parent->stat.gid : request->gid;
    node->stat.rdev = S_ISCHR(request->mode) || S_ISBLK(request->mode) ? request->rdev : 0;
    node->stat.atime = node->stat.mtime = node->stat.ctime = turn->now;
    node->content = S_ISREG(request->mode) ? &empty : NULL;
    if (S_ISDIR(request->mode)) {
        parent->stat.nlink++;
        node->stat.nlink = 2;
        node->stat.size = BLOCK_BYTES;
        node->stat.mode |= parent->stat.mode & S_ISGID;
        node->parent = request->ino;
        node->next_cursor = 3;
    }
    if (S_ISLNK(request->mode)) {
        node->stat.mode = S_IFLNK | 0777;
        node->stat.size = request->length;
        node->target = request->data;
    } else {
        rule_inherit(turn, parent, node);
    }
    return answer_with(turn, node);
}

int rule_link(const struct turn *turn)
{
    const struct fs_request *request = turn->request;
    const int result = model_find(turn->model, request->ino)
                           ? search_free(turn, request->new_parent, request->new_name)
                           : -ESTALE;
    if (result != 0)
        return result;
    struct node *node = change(turn, request->ino);
    if (S_ISDIR(node->stat.mode))
        return -EPERM;
    if (node->stat.nlink++ == 0)
        return -ENOENT;
    add_name(change_names(turn, request->new_parent), request->new_name, request->ino);
    return answer_with(turn, node);
}

static int lose_name(const struct turn *turn, struct node *parent, uint64_t ino, bool as_directory)
{
    struct node *victim = change(turn, ino);
    if (S_ISDIR(victim->stat.mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    if (victim->name_count > 0)
        return -ENOTEMPTY;
    parent->stat.nlink -= as_directory;
    victim->stat.nlink -= as_directory ? 2 : 1;
    return 0;
}

int rule_remove(const struct turn *turn)
{
    struct name name;
    const int result = search_taken(turn, &name);
    if (result != 0)
        return result;
    struct node *parent = change_names(turn, turn->request->ino);
    remove_name(parent, name.text);
    return lose_name(turn, parent, name.ino, turn->request->kind == OP_RMDIR);
}

static bool is_within(const struct model *model, uint64_t directory, uint64_t ancestor)
{
    while (directory != ancestor && directory != model->root)
        directory = model_find(model, directory)->parent;
    return directory == ancestor;
}

static void move(const struct turn *turn, uint64_t ino, struct node *from, struct node *to, bool replaces)
{
    struct node *node = change(turn, ino);
    if (replaces)
        node->content_floor = turn->model->step;
    if (S_ISDIR(node->stat.mode)) {
        node->parent = to->stat.ino;
        from->stat.nlink--;
        to->stat.nlink++;
    }
}

static int rename_names(const struct turn *turn, uint64_t source, uint64_t target)
{
    const struct fs_request *request = turn->request;
    struct node *from = change_names(turn, request->ino);
    struct node *to = change_names(turn, request->new_parent);
    if (target == 0 && from == to) {
        own_name(from, request->name)->text = request->new_name;
    } else if (target == 0) {
        remove_name(from, request->name);
        add_name(to, request->new_name, source);
    } else if (request->flags & FS_EXCHANGE) {
        own_name(from, request->name)->ino = target;
        own_name(to, request->new_name)->ino = source;
        move(turn, target, to, from, true);
    } else {
        const int result = lose_name(turn, to, target, S_ISDIR(model_find(turn->model, source)->stat.mode));
        if (result != 0)
            return result;
        own_name(to, request->new_name)->ino = source;
        remove_name(from, request->name);
    }
    move(turn, source, from, to, target != 0);
    return 0;
}

int rule_rename(const struct turn *turn)
{
    const struct fs_request *request = turn->request;
    struct name source;
    const struct name *target = NULL;
    int result = search_taken(turn, &source);
    if (result == 0)
        result = search(turn, request->new_parent, request->new_name, &target);
    if (result != 0)
        return result;
    if (request->flags & (target ? FS_NOREPLACE : FS_EXCHANGE))
        return target ? -EEXIST : -ENOENT;
    if (target && target->ino == source.ino)
        return 0;
    if (is_within(turn->model, request->new_parent, source.ino) ||
        (target && request->flags & FS_EXCHANGE && is_within(turn->model, request->ino, target->ino)))
        return -EINVAL;
    return rename_names(turn, source.ino, target ? target->ino : 0);
}
