/* The kernel's table of Ananke mounts. Nothing here asks a daemon anything, so it works while one hangs. */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "util/log.h"

struct mount_entry {
    uint64_t id;
    dev_t device; /* the same for all the mounts of one volume */
    uid_t owner;
    bool is_fuseblk;
    char dir[PATH_MAX];
    char source[PATH_MAX];
};

struct mount_table {
    struct mount_entry *entries; /* oldest first; release with free() */
    size_t count;
};

int mount_table_read(struct mount_table *table, struct error *error);

/*
 * Finds the mount that `path` is in, or whose target it is. `*is_inside`, which may be NULL, tells whether
 * the path is below the mount point.
 */
int mount_table_find(const char *path, struct mount_entry *entry, bool *is_inside, struct error *error);

/* Whether the mount's directory leads somewhere else, because another mount lies on top of it. */
bool mount_is_covered(const struct mount_entry *mount);
