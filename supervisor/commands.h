/* The commands that act on a mount from outside. `path` is in the mount, or is its target. */
#pragma once

#include "supervisor/control.h"
#include "supervisor/options.h"

int command_umount(const char *path, struct error *error);
int command_restart(const char *path, struct error *error);
int command_plog(const char *path, struct error *error);
int command_grow(const char *path, struct error *error);

/* Changes the kernel's flags of a mount, such as ro and nosuid, and commits. The rest cannot change. */
int command_remount(const char *path, const struct mount_options *options, struct error *error);

/* Sends a request that is safe to repeat, and returns its result. The caller closes `done`'s descriptors. */
int command_ask(const struct mount_entry *mount, const char *verb, struct message *done, struct error *error);
