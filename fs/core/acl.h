/*
 * POSIX ACLs. The kernel enforces them, and they are stored as the extended attributes that it sends. What is
 * left to do here is to keep the mode and the access ACL in step, and inheritance.
 *
 * Each function edits `inode`, which the caller then puts.
 */
#pragma once

#include "fs/core/inode.h"

bool acl_is_named(const char *xattr_name);

/* Plans a setxattr of either ACL. */
int acl_set(struct op *op, struct inode *inode);

/* After a change of mode. */
int acl_follow_mode(struct op *op, struct inode *inode);

/* For a new inode: applies the parent's default ACL, or the request's umask if there is none. */
int acl_inherit(struct op *op, const struct inode *parent, struct inode *inode);
