/*
 * Reading the filesystem, and comparing it with the model. Each function returns 0 if they agree, WRONG if
 * they do not, and -EIO if all that could be read agrees; `error` then says where.
 */
#pragma once

#include <inttypes.h>

#include "test/model/model.h"

#define WRONG (-EPROTO)

#define EXPECT(condition, ...)                           \
    do {                                                 \
        if (!(condition))                                \
            return error_set(error, WRONG, __VA_ARGS__); \
    } while (0)

/* All but the size and the blocks. */
bool same_attributes(const struct fs_stat *a, const struct fs_stat *b);
int compare_stat(const struct fs_stat *found, const struct fs_stat *wanted, struct error *error);

/* One read, of at most FS_MAX_IO_BYTES. */
int compare_read(struct fs *fs, uint64_t ino, const struct content *content, uint64_t offset, uint64_t length,
                 struct error *error);

/* The size, the blocks, the holes and the bytes. */
int compare_content(struct fs *fs, uint64_t ino, const struct content *content, struct error *error);

/* The size lies between those of `content` and its predecessor, and each byte is as in one of them. */
int compare_between(struct fs *fs, uint64_t ino, const struct content *content, struct error *error);

/* All about one inode. If it is dead, it must be gone. */
int compare_node(struct fs *fs, const struct node *node, struct error *error);
int compare_all(struct fs *fs, const struct model *model, struct error *error);
