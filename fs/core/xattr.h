/* Extended attributes. An inode has few, so they are found by a scan. */
#pragma once

#include "fs/core/inode.h"

int plan_setxattr(struct op *op);
int plan_removexattr(struct op *op);

/* -ENODATA if there is none, -ERANGE if it is longer than `room`. */
int xattr_read(struct fs *fs, const struct inode *inode, const char *name, void *value, uint32_t room,
               uint32_t *bytes);

/* These edit `inode`, which the caller then puts. `flags` are those of struct fs_request. */
int xattr_set(struct op *op, struct inode *inode, const char *name, const void *value, uint32_t bytes,
              uint32_t flags);
int xattr_remove(struct op *op, struct inode *inode, const char *name);

/* For an inode that this op creates: gives it its attribute number `slot`, counting from 0. */
void xattr_put(struct op *op, struct inode *inode, uint64_t slot, const char *name, const void *value,
               uint32_t bytes);
