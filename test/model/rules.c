#include "test/model/rules.h"

static int dispatch(const struct turn *turn)
{
    static int (*const on_names[OP_KINDS])(const struct turn *) = {
        [OP_LOOKUP] = rule_lookup, [OP_READDIR] = rule_readdir, [OP_FORGET] = rule_forget,
        [OP_CREATE] = rule_create, [OP_LINK] = rule_link,       [OP_UNLINK] = rule_remove,
        [OP_RMDIR] = rule_remove,  [OP_RENAME] = rule_rename,
    };
    static int (*const on_inode[OP_KINDS])(const struct turn *, struct node *) = {
        [OP_SETATTR] = rule_setattr,         [OP_WRITE] = rule_write,
        [OP_FALLOCATE] = rule_fallocate,     [OP_SETXATTR] = rule_setxattr,
        [OP_REMOVEXATTR] = rule_removexattr,
    };
    const struct fs_request *request = turn->request;
    if (on_names[request->kind])
        return on_names[request->kind](turn);
    if (!model_find(turn->model, request->ino))
        return -ESTALE;
    return on_inode[request->kind](turn, model_edit(turn->model, request->ino));
}

int model_apply(struct model *model, const struct fs_request *request, uint64_t new_ino,
                struct fs_answer *answer)
{
    *answer = (struct fs_answer){0};
    const int result = dispatch(&(struct turn){model, request, answer, new_ino, model_time(model->step)});
    if (result != 0)
        model_undo(model);
    return result;
}
