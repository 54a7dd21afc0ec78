/* Reading and editing inodes. */
#pragma once

#include <sys/stat.h>

#include "fs/core/op.h"

#define PERMISSION_BITS 07777u

struct inode {
    uint64_t ino;
    struct disk_inode disk;
};

enum inode_times {
    INODE_ATIME = 1 << 0,
    INODE_MTIME = 1 << 1,
    INODE_CTIME = 1 << 2,
};

/* -ESTALE if it does not exist, or has neither a name nor a reference. */
int inode_read(struct fs *fs, uint64_t ino, struct inode *inode);
int inode_stat(struct fs *fs, const struct inode *inode, struct fs_stat *stat);
int inode_read_stat(struct fs *fs, uint64_t ino, struct fs_stat *stat);

/* The same, and -EISDIR or -EINVAL unless it is a regular file. */
int inode_read_regular(struct fs *fs, uint64_t ino, struct inode *inode);

/* With the op's own edits. */
int inode_read_planned(struct op *op, uint64_t ino, struct inode *inode);
void inode_put(struct op *op, const struct inode *inode);

void inode_set_times(struct inode *inode, uint32_t times, struct timespec time);

/* Clears setuid, setgid where it grants a group, and file capabilities, as the request's flags say. */
int inode_drop_privileges(struct op *op, struct inode *inode);

/* The plan of a change to a file's bytes: drops privileges, sets the times and puts the inode. */
int inode_note_modified(struct op *op, struct inode *inode);

int plan_attributes(struct op *op, struct inode *inode);
