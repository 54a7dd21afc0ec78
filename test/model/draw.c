#include "test/model/draw.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>
#include <pthread.h>

#define POOL_BYTES (2 * FS_MAX_IO_BYTES)
#define ANY_TYPE 0

struct dice {
    struct model *model;
    const struct mix *mix;
    struct rng *rng;
    struct fs_request *request;
    uint64_t inodes; /* alive */
    uint64_t blocks;
};

static uint8_t pool[POOL_BYTES];

static void fill_pool(void)
{
    rng_fill(&(struct rng){0}, pool, sizeof(pool));
    for (size_t i = 0; i < sizeof(pool); i++)
        pool[i] += pool[i] == 0;
}

const uint8_t *draw_bytes(struct rng *rng)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_pool);
    return pool + rng_below(rng, POOL_BYTES - FS_MAX_IO_BYTES);
}

static uint32_t maybe(const struct dice *dice, uint32_t percent, uint32_t flag)
{
    return rng_percent(dice->rng, percent) ? flag : 0;
}

/* ---- Arguments ---- */

/* Often a recent one, so that actions pile up on it between commits. The root if there is none. */
static const struct node *live_node(const struct dice *dice, uint32_t type)
{
    const struct model *model = dice->model;
    const size_t skip = rng_below(dice->rng, rng_percent(dice->rng, 40) ? 3 : model->count);
    for (size_t i = 0; i < model->count; i++) {
        const struct node *node = model->histories[model->count - 1 - (skip + i) % model->count].newest;
        if (node_is_alive(node) && (type == ANY_TYPE || (node->stat.mode & S_IFMT) == type))
            return node;
    }
    return model_find(model, model->root);
}

/* Now and then of another type, or dead. */
static const struct node *some_node(const struct dice *dice, uint32_t type)
{
    if (rng_percent(dice->rng, 2))
        return dice->model->histories[rng_below(dice->rng, dice->model->count)].newest;
    return live_node(dice, type);
}

static const char *new_name(const struct dice *dice)
{
    const size_t length = rng_percent(dice->rng, 95) ? 2 : rng_between(dice->rng, 250, FS_NAME_MAX + 1);
    char *text = arena_copy(&dice->model->arena, draw_bytes(dice->rng), length, 1);
    for (size_t i = 0; i < length; i++)
        text[i] = (char)(i < 2 ? 'a' + (uint8_t)text[i] % 16 : text[i] == '/' ? '_' : text[i]);
    return text;
}

/* A name of a node of that type, if one is soon found. */
static void old_name(const struct dice *dice, uint32_t type, uint64_t *ino, const char **text)
{
    for (uint32_t tries = 0; tries < 8; tries++) {
        const struct node *directory = some_node(dice, S_IFDIR);
        const struct name *name =
            directory->name_count > 0 ? &directory->names[rng_below(dice->rng, directory->name_count)] : NULL;
        *ino = directory->stat.ino;
        *text = name ? name->text : new_name(dice);
        if (rng_percent(dice->rng, 3) ||
            (name && (type == ANY_TYPE || (model_find(dice->model, name->ino)->stat.mode & S_IFMT) == type)))
            return;
    }
}

static uint64_t draw_length(const struct dice *dice, uint64_t most)
{
    const uint64_t limits[] = {16, 600, BLOCK_BYTES, 5 * BLOCK_BYTES};
    const uint64_t limit =
        rng_percent(dice->rng, dice->mix->large_percent) ? most : RNG_PICK(dice->rng, limits);
    const uint64_t length = rng_between(dice->rng, 1, limit);
    return min_u64(rng_percent(dice->rng, 30) ? round_up(length, BLOCK_BYTES) : length, most);
}

/* Near the file's start, its end, or an edge of its data; or very far out. */
static uint64_t draw_offset(const struct dice *dice, const struct node *file)
{
    struct rng *rng = dice->rng;
    const struct content *content = file->content;
    if (!content)
        return 0;
    const struct range edge = content->bytes.count > 0
                                  ? content->bytes.at[rng_below(rng, content->bytes.count)]
                                  : (struct range){0};
    const uint64_t places[] = {
        0,
        content->size,
        content->size,
        edge.start,
        edge.end,
        rng_between(rng, edge.start, edge.end),
        rng_below(rng, 600 * KIB),
    };
    uint64_t offset = rng_percent(rng, 2) ? UINT64_C(1) << rng_between(rng, 18, 62) : RNG_PICK(rng, places);
    if (rng_percent(rng, 30))
        offset = minus_or_zero(offset + BLOCK_BYTES, rng_below(rng, 2 * BLOCK_BYTES));
    offset = rng_percent(rng, 30) ? round_down(offset, BLOCK_BYTES) : offset;
    return min_u64(offset, FS_MAX_FILE_BYTES - 1);
}

static void draw_range(const struct dice *dice, const struct node *file, uint64_t most)
{
    struct fs_request *request = dice->request;
    request->ino = file->stat.ino;
    request->offset = draw_offset(dice, file);
    request->length = draw_length(dice, min_u64(most, FS_MAX_FILE_BYTES - request->offset));
}

static struct timespec draw_time(const struct dice *dice)
{
    return (struct timespec){(time_t)rng_next(dice->rng) >> 20,
                             rng_percent(dice->rng, 20) ? UTIME_NOW
                                                        : (long)rng_below(dice->rng, NS_PER_SECOND)};
}

/* ---- Names ---- */

static void draw_lookup(const struct dice *dice)
{
    old_name(dice, ANY_TYPE, &dice->request->ino, &dice->request->name);
}

static void draw_rmdir(const struct dice *dice)
{
    old_name(dice, S_IFDIR, &dice->request->ino, &dice->request->name);
}

static void draw_readdir(const struct dice *dice)
{
    const struct node *directory = some_node(dice, S_IFDIR);
    dice->request->ino = directory->stat.ino;
    dice->request->offset = rng_percent(dice->rng, 50) ? 0 : rng_below(dice->rng, directory->next_cursor);
    dice->request->length = rng_between(dice->rng, 1, 40);
}

/* Orphans go first, often in part. Sometimes the batch is longer than one p-log entry takes. */
static void draw_forget(const struct dice *dice)
{
    const struct model *model = dice->model;
    const size_t padding = rng_percent(dice->rng, 3) ? FS_MAX_LISTED : 0;
    struct fs_forget *forgets =
        arena_alloc(&dice->model->arena, (model->count + padding + 1) * sizeof(*forgets));
    size_t count = 0;
    for (size_t i = 0; i < model->count; i++) {
        const struct node *node = model->histories[i].newest;
        if (node->references > 0 && rng_percent(dice->rng, node->stat.nlink == 0 ? 50 : 10))
            forgets[count++] =
                (struct fs_forget){node->stat.ino, rng_percent(dice->rng, 70) ? node->references : 1};
        for (size_t j = 0; i == model->count / 2 && j <= padding; j++)
            forgets[count++] = (struct fs_forget){model->root, 0};
    }
    dice->request->data = forgets;
    dice->request->length = count;
}

static void draw_create(const struct dice *dice)
{
    static const uint32_t rare_types[] = {S_IFLNK, S_IFLNK, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK};
    struct fs_request *request = dice->request;
    if (dice->inodes >= dice->mix->inodes) {
        request->kind = OP_UNLINK;
        draw_lookup(dice);
        return;
    }
    const uint64_t roll = rng_below(dice->rng, 100);
    request->ino = some_node(dice, S_IFDIR)->stat.ino;
    request->name = new_name(dice);
    request->mode = roll < 65 ? S_IFREG : roll < 85 ? S_IFDIR : RNG_PICK(dice->rng, rare_types);
    request->mode |= (uint32_t)rng_below(dice->rng, 010000);
    request->umask = (uint32_t)rng_below(dice->rng, 01000);
    request->uid = (uint32_t)rng_next(dice->rng);
    request->gid = (uint32_t)rng_next(dice->rng);
    request->rdev = (uint32_t)rng_next(dice->rng);
    if (S_ISLNK(request->mode)) {
        request->data = draw_bytes(dice->rng);
        request->length = draw_length(dice, FS_SYMLINK_MAX);
    }
}

static void draw_link(const struct dice *dice)
{
    dice->request->ino = some_node(dice, rng_percent(dice->rng, 80) ? S_IFREG : ANY_TYPE)->stat.ino;
    dice->request->new_parent = some_node(dice, S_IFDIR)->stat.ino;
    dice->request->new_name = new_name(dice);
}

static void draw_rename(const struct dice *dice)
{
    static const uint32_t flags[] = {0, 0, 0, 0, FS_NOREPLACE, FS_EXCHANGE};
    static const uint32_t types[] = {S_IFREG, S_IFREG, S_IFDIR, ANY_TYPE};
    struct fs_request *request = dice->request;
    const uint32_t type = RNG_PICK(dice->rng, types);
    request->flags = RNG_PICK(dice->rng, flags);
    old_name(dice, type, &request->ino, &request->name);
    old_name(dice, type, &request->new_parent, &request->new_name);
    if (rng_percent(dice->rng, request->flags == FS_EXCHANGE ? 5 : 55))
        request->new_name = new_name(dice);
}

/* ---- Attributes ---- */

static void draw_setattr(const struct dice *dice)
{
    struct fs_request *request = dice->request;
    request->ino = some_node(dice, ANY_TYPE)->stat.ino;
    request->flags = (uint32_t)rng_next(dice->rng) & (FS_SET_MODE | FS_SET_UID | FS_SET_GID | FS_SET_ATIME |
                                                      FS_SET_MTIME | FS_SET_CTIME | FS_DROP_SETID);
    request->mode = (uint32_t)rng_below(dice->rng, 010000);
    request->uid = (uint32_t)rng_next(dice->rng);
    request->gid = (uint32_t)rng_next(dice->rng);
    request->atime = draw_time(dice);
    request->mtime = draw_time(dice);
    request->ctime = draw_time(dice);
}

static void draw_setxattr(const struct dice *dice)
{
    static const char *const names[] = {"user.a", "user.b", "user.c", "trusted.d", XATTR_NAME_CAPS};
    static const uint32_t flags[] = {0, 0, 0, FS_NOREPLACE, FS_MUST_EXIST};
    struct fs_request *request = dice->request;
    request->ino = some_node(dice, ANY_TYPE)->stat.ino;
    request->name = RNG_PICK(dice->rng, names);
    request->flags = RNG_PICK(dice->rng, flags);
    request->data = draw_bytes(dice->rng);
    request->length = rng_percent(dice->rng, 5) ? 0 : draw_length(dice, FS_XATTR_MAX);
}

static void draw_removexattr(const struct dice *dice)
{
    const struct node *node = some_node(dice, ANY_TYPE);
    for (uint32_t tries = 0; tries < 4 && node->xattr_count == 0; tries++)
        node = some_node(dice, ANY_TYPE);
    dice->request->ino = node->stat.ino;
    dice->request->name = node->xattr_count > 0 ? node->xattrs[rng_below(dice->rng, node->xattr_count)].name
                          : rng_percent(dice->rng, 50) ? XATTR_NAME_POSIX_ACL_ACCESS
                                                       : "user.a";
}

static void draw_acl(const struct dice *dice)
{
    struct fs_request *request = dice->request;
    const bool inherited = rng_percent(dice->rng, 40);
    const uint32_t users = (uint32_t)rng_below(dice->rng, rng_percent(dice->rng, 90) ? 3 : 300);
    const uint32_t count = users > 0 ? users + 4 : 3;
    request->length = sizeof(struct posix_acl_xattr_header) + count * sizeof(struct posix_acl_xattr_entry);
    struct posix_acl_xattr_header *header = arena_alloc(&dice->model->arena, request->length);
    struct posix_acl_xattr_entry *entries = (void *)(header + 1);
    header->a_version = POSIX_ACL_XATTR_VERSION;
    for (uint32_t i = 0; i < count; i++)
        entries[i] = (struct posix_acl_xattr_entry){ACL_USER, (uint16_t)rng_below(dice->rng, 8), i};
    entries[0].e_tag = ACL_USER_OBJ;
    entries[count - 2].e_tag = ACL_MASK;
    entries[users + 1].e_tag = ACL_GROUP_OBJ;
    entries[count - 1].e_tag = ACL_OTHER;
    request->ino = some_node(dice, inherited ? S_IFDIR : ANY_TYPE)->stat.ino;
    request->name = inherited ? XATTR_NAME_POSIX_ACL_DEFAULT : XATTR_NAME_POSIX_ACL_ACCESS;
    request->flags = maybe(dice, 30, FS_DROP_SETID);
    request->data = header;
}

/* ---- Content ---- */

static void draw_truncate(const struct dice *dice)
{
    const struct node *file = some_node(dice, S_IFREG);
    dice->request->kind = OP_SETATTR;
    dice->request->ino = file->stat.ino;
    dice->request->flags = FS_SET_SIZE | maybe(dice, 30, FS_DROP_SETID);
    dice->request->length = rng_percent(dice->rng, 20) ? 0 : draw_offset(dice, file);
}

static const struct node *oldest_file(const struct model *model)
{
    for (size_t i = 0; i < model->count; i++)
        if (node_is_alive(model->histories[i].newest) && model->histories[i].newest->content)
            return model->histories[i].newest;
    return model_find(model, model->root);
}

static void draw_write(const struct dice *dice)
{
    struct fs_request *request = dice->request;
    if (dice->blocks * BLOCK_BYTES >= dice->mix->data_bytes && rng_percent(dice->rng, 70)) {
        draw_truncate(dice);
        return;
    }
    const bool sparse = rng_percent(dice->rng, dice->mix->sparse_percent);
    draw_range(dice, sparse ? oldest_file(dice->model) : some_node(dice, S_IFREG),
               sparse ? 100 : FS_MAX_IO_BYTES);
    request->offset = sparse ? rng_below(dice->rng, GIB) : request->offset;
    request->flags = maybe(dice, 30, FS_DROP_SETID) | maybe(dice, 10, FS_KEEP_TIMES);
    request->data = draw_bytes(dice->rng);
}

static void draw_fallocate(const struct dice *dice)
{
    static const uint32_t flags[] = {0, FS_KEEP_SIZE, FS_ZERO, FS_ZERO | FS_KEEP_SIZE};
    draw_range(dice, some_node(dice, S_IFREG), dice->mix->sparse_percent > 0 ? 100 * MIB : 2 * MIB);
    dice->request->flags = RNG_PICK(dice->rng, flags) | maybe(dice, 30, FS_DROP_SETID);
}

static void draw_punch(const struct dice *dice)
{
    draw_range(dice, some_node(dice, S_IFREG), rng_percent(dice->rng, 50) ? 2 * GIB : MIB);
    dice->request->flags = FS_PUNCH | FS_KEEP_SIZE | maybe(dice, 30, FS_DROP_SETID);
}

static void draw_read(const struct dice *dice)
{
    draw_range(dice, live_node(dice, S_IFREG), FS_MAX_IO_BYTES);
}

static void draw_inode(const struct dice *dice)
{
    dice->request->ino = live_node(dice, rng_percent(dice->rng, 60) ? S_IFREG : ANY_TYPE)->stat.ino;
}

static void draw_root(const struct dice *dice)
{
    dice->request->ino = FS_ROOT_INO;
}

static void draw_growth(const struct dice *dice)
{
    dice->request->length = rng_percent(dice->rng, 70) ? rng_between(dice->rng, 1, 500) : 70000;
}

/* ---- The table ---- */

static const struct choice {
    uint32_t weight;
    enum action_kind action;
    enum op_kind op;
    void (*draw)(const struct dice *dice);
} choices[] = {
    {500, ACTION_REQUEST, OP_LOOKUP, draw_lookup},
    {200, ACTION_REQUEST, OP_READDIR, draw_readdir},
    {500, ACTION_REQUEST, OP_FORGET, draw_forget},
    {1400, ACTION_REQUEST, OP_CREATE, draw_create},
    {200, ACTION_REQUEST, OP_LINK, draw_link},
    {400, ACTION_REQUEST, OP_UNLINK, draw_lookup},
    {200, ACTION_REQUEST, OP_RMDIR, draw_rmdir},
    {700, ACTION_REQUEST, OP_RENAME, draw_rename},
    {300, ACTION_REQUEST, OP_SETATTR, draw_setattr},
    {400, ACTION_REQUEST, OP_SETATTR, draw_truncate},
    {2600, ACTION_REQUEST, OP_WRITE, draw_write},
    {250, ACTION_REQUEST, OP_FALLOCATE, draw_fallocate},
    {250, ACTION_REQUEST, OP_FALLOCATE, draw_punch},
    {400, ACTION_REQUEST, OP_SETXATTR, draw_setxattr},
    {150, ACTION_REQUEST, OP_SETXATTR, draw_acl},
    {150, ACTION_REQUEST, OP_REMOVEXATTR, draw_removexattr},
    {500, ACTION_READ, 0, draw_read},
    {300, ACTION_INSPECT, 0, draw_inode},
    {450, ACTION_FSYNC, 0, draw_inode},
    {80, ACTION_FSYNC, 0, draw_root},
    {60, ACTION_CHECKPOINT, 0, NULL},
    {3, ACTION_GROW, 0, draw_growth},
    {7, ACTION_REMOUNT, 0, NULL},
};

static uint32_t weight_of(const struct choice *choice, const struct mix *mix)
{
    if (choice->action >= ACTION_GROW && mix->shared)
        return 0;
    return choice->action >= ACTION_FSYNC ? choice->weight * mix->sync_percent / 100 : choice->weight;
}

static const struct choice *choose(const struct mix *mix, struct rng *rng)
{
    uint64_t total = 0;
    for (size_t i = 0; i < ARRAY_COUNT(choices); i++)
        total += weight_of(&choices[i], mix);
    const struct choice *choice = choices;
    for (uint64_t roll = rng_below(rng, total); roll >= weight_of(choice, mix); choice++)
        roll -= weight_of(choice, mix);
    return choice;
}

struct action action_draw(struct model *model, const struct mix *mix, struct rng *rng)
{
    struct action action = {0};
    struct dice dice = {.model = model, .mix = mix, .rng = rng, .request = &action.request};
    for (size_t i = 0; i < model->count; i++) {
        const struct node *node = model->histories[i].newest;
        dice.inodes += node_is_alive(node);
        if (!node_is_alive(node) || !node->content)
            continue;
        if (node->content->unfinished) /* emptying it makes it known again */
            return (struct action){
                .request = {.kind = OP_SETATTR, .ino = node->stat.ino, .flags = FS_SET_SIZE}};
        dice.blocks += ranges_total(node->content->stored) / BLOCK_BYTES;
    }
    const struct choice *choice = choose(mix, rng);
    action = (struct action){choice->action, {.kind = choice->op}};
    if (choice->draw)
        choice->draw(&dice);
    if (action.kind == ACTION_READ && !model_find(model, action.request.ino)->content)
        action.kind = ACTION_INSPECT;
    return action;
}
