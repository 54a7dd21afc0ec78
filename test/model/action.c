#include "test/model/action.h"

#include <string.h>

/* Refused space is this near to what statfs shows: the rest is for the tree's growth, and for one request. */
#define FULL_MARGIN_BLOCKS 48

/* ---- The clock ---- */

static _Thread_local uint64_t clock_step;

int __real_clock_gettime(clockid_t clock, struct timespec *time);
int __wrap_clock_gettime(clockid_t clock, struct timespec *time);

int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    if (clock_step == 0 || (clock != CLOCK_REALTIME && clock != CLOCK_REALTIME_COARSE))
        return __real_clock_gettime(clock, time);
    *time = model_time(clock_step);
    return 0;
}

/* ---- Performing ---- */

struct listing {
    const struct fs_request *request;
    const struct model *model;
    struct outcome *outcome;
    bool wrong;
    bool unreadable; /* a name came without its attributes */
};

static bool take_entry(void *context, const struct fs_dirent *entry)
{
    struct listing *listing = context;
    listing->unreadable |=
        !entry->referenced && strcmp(entry->name, ".") != 0 && strcmp(entry->name, "..") != 0;
    if (!entry->referenced)
        return true;
    if (listing->outcome->answer.written == listing->request->length)
        return false;
    listing->outcome->answer.written++;
    const struct name *name = node_find_name(model_find(listing->model, listing->request->ino), entry->name);
    const struct fs_stat stat = name ? node_stat(model_find(listing->model, name->ino)) : (struct fs_stat){0};
    listing->wrong |= compare_stat(&entry->stat, &stat, &listing->outcome->error) != 0;
    return true;
}

static int perform_request(const struct fs_request *request, struct fs *fs, const struct model *model,
                           struct outcome *outcome)
{
    if (request->kind != OP_READDIR)
        return fs_execute(fs, request, &outcome->answer);
    struct listing listing = {request, model, outcome, false, false};
    const int result = fs_readdir(fs, &request->call, request->ino, request->offset, take_entry, &listing);
    return listing.wrong ? WRONG : listing.unreadable ? -EIO : result;
}

static int perform(const struct action *action, struct fs *fs, const struct model *model,
                   struct outcome *outcome)
{
    const struct fs_request *request = &action->request;
    switch (action->kind) {
    case ACTION_REQUEST:
        return perform_request(request, fs, model, outcome);
    case ACTION_READ:
        return compare_read(fs, request->ino, model_find(model, request->ino)->content, request->offset,
                            request->length, &outcome->error);
    case ACTION_INSPECT:
        return compare_node(fs, model_find(model, request->ino), &outcome->error);
    case ACTION_FSYNC:
        return fs_fsync(fs, request->ino);
    case ACTION_CHECKPOINT:
        return fs_checkpoint(fs);
    case ACTION_GROW:
        return fs_grow(fs, &(uint64_t){0}, &outcome->error);
    case ACTION_REMOUNT:
        return fs_finish(fs, &outcome->error);
    }
    return -EINVAL;
}

void action_perform(const struct action *action, struct fs *fs, const struct model *model,
                    struct outcome *outcome)
{
    outcome->answer = (struct fs_answer){0};
    outcome->error.text[0] = '\0';
    clock_step = model->step;
    outcome->result = perform(action, fs, model, outcome);
    clock_step = 0;
}

/* ---- Judging ---- */

/* The request is applied in the model. */
static int judge_refusal(const struct fs_request *request, struct fs *fs, const struct model *model,
                         struct error *error)
{
    const struct node *node = model_find(model, request->ino);
    const bool takes_blocks = request->kind == OP_WRITE || request->kind == OP_FALLOCATE;
    const uint64_t blocks =
        takes_blocks ? minus_or_zero(node->content->blocks, node->content->older->blocks) : 0;
    EXPECT(blocks > 0 || request->kind == OP_CREATE || request->kind == OP_LINK ||
               request->kind == OP_SETXATTR,
           "ENOSPC, though it needs no space");
    struct fs_usage usage;
    fs_statfs(fs, &usage);
    EXPECT(usage.free_blocks < blocks + blocks / 64 + FULL_MARGIN_BLOCKS,
           "ENOSPC for %" PRIu64 " blocks, with %" PRIu64 " free", blocks, usage.free_blocks);
    return 0;
}

/* A request that the device fails changes nothing, unless it is one that goes in steps. */
static void take_back(const struct fs_request *request, struct fs *fs, struct model *model)
{
    const struct node *node = model_find(model, request->ino);
    struct fs_stat stat;
    if (node && node->content && node->content->step == model->step && node->content->stepwise &&
        fs_getattr(fs, request->ino, &stat) == 0 && same_attributes(&stat, &node->stat))
        ((struct content *)node->content)->unfinished = true;
    else
        model_undo(model);
}

static int judge_request(const struct fs_request *request, const struct outcome *outcome, struct fs *fs,
                         struct model *model, enum excuses excuses, struct error *error)
{
    const struct fs_answer *found = &outcome->answer;
    const uint64_t unused_ino = model->histories[model->count - 1].ino + 1;
    struct fs_answer wanted;
    struct fs_request served = *request;
    if (request->kind == OP_READDIR && excuses == EXCUSE_EIO && found->written > 0)
        served.length = found->written; /* a listing ends early where the device fails */
    const int result = model_apply(model, &served, max_u64(found->stat.ino, unused_ino), &wanted);
    if (outcome->result == -EIO && excuses == EXCUSE_EIO) {
        take_back(request, fs, model);
        return 0;
    }
    if (outcome->result == -ENOSPC && result == 0) {
        const int verdict = judge_refusal(request, fs, model, error);
        model_undo(model);
        return verdict;
    }
    EXPECT(outcome->result == result, "'%s', not '%s' %s", strerror(-outcome->result), strerror(-result),
           outcome->error.text);
    if (result != 0)
        return 0;
    /* A fallocate that a crash made start over finds setuid already dropped. */
    EXPECT(found->written == wanted.written &&
               (found->mode_changed == wanted.mode_changed || request->kind == OP_FALLOCATE),
           "the answer is %" PRIu64 ", not %" PRIu64 ", or mistakes a change of mode", found->written,
           wanted.written);
    return compare_stat(&found->stat, &wanted.stat, error);
}

int action_judge(const struct action *action, const struct outcome *outcome, struct fs *fs,
                 struct model *model, enum excuses excuses, struct error *error)
{
    if (action->kind == ACTION_REQUEST)
        return judge_request(&action->request, outcome, fs, model, excuses, error);
    EXPECT(outcome->result == 0 || (outcome->result == -EIO && excuses == EXCUSE_EIO), "%s",
           outcome->error.text[0] ? outcome->error.text : strerror(-outcome->result));
    return 0;
}

void action_note_durable(const struct action *action, struct model *model, uint64_t step)
{
    if (action->kind == ACTION_FSYNC || action->kind == ACTION_CHECKPOINT)
        model_note_synced(model, action->request.ino, step);
    else if (action->kind == ACTION_REMOUNT)
        model_note_synced(model, FS_ROOT_INO, step);
}

struct error action_describe(const struct action *action)
{
    static const char *const names[] = {
        [ACTION_READ] = "read", [ACTION_INSPECT] = "inspect",       [ACTION_FSYNC] = "fsync",
        [ACTION_GROW] = "grow", [ACTION_CHECKPOINT] = "checkpoint", [ACTION_REMOUNT] = "remount",
    };
    const struct fs_request *request = &action->request;
    struct error text;
    error_set(&text, 0,
              "%s ino=%" PRIu64 " name=%.8s to=%" PRIu64 "/%.8s flags=%#x mode=%o offset=%" PRIu64
              " length=%" PRIu64,
              action->kind == ACTION_REQUEST ? op_kind_name(request->kind) : names[action->kind],
              request->ino, request->name ? request->name : "", request->new_parent,
              request->new_name ? request->new_name : "", request->flags, request->mode, request->offset,
              request->length);
    return text;
}
