/* What each request does to the model. A rule may fail half-way: model_apply() takes its edits back. */
#pragma once

#include "test/model/model.h"

struct turn {
    struct model *model;
    const struct fs_request *request;
    struct fs_answer *answer;
    uint64_t new_ino;
    struct timespec now;
};

int rule_lookup(const struct turn *turn);
int rule_readdir(const struct turn *turn);
int rule_forget(const struct turn *turn);
int rule_create(const struct turn *turn);
int rule_link(const struct turn *turn);
int rule_remove(const struct turn *turn);
int rule_rename(const struct turn *turn);

/* These are given the request's inode, to edit. */
int rule_setattr(const struct turn *turn, struct node *node);
int rule_write(const struct turn *turn, struct node *node);
int rule_fallocate(const struct turn *turn, struct node *node);
int rule_setxattr(const struct turn *turn, struct node *node);
int rule_removexattr(const struct turn *turn, struct node *node);

/* Gives a new node its parent's default ACL, or applies the umask. */
void rule_inherit(const struct turn *turn, const struct node *parent, struct node *node);
