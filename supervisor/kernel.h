/* Making and removing the mount itself: directly where that is allowed, and otherwise through fusermount3. */
#pragma once

#include <sys/types.h>

#include "supervisor/options.h"

/* Whether this process can reach FUSE and may mount on `dir`, a real path. */
int kernel_check(const char *dir, struct error *error);

/* Returns the descriptor of /dev/fuse. `*device` is the number by which the kernel knows the mount. */
int kernel_mount(const char *target, const char *dir, const struct mount_options *options, bool as_fuseblk,
                 dev_t *device, struct error *error);

/* Sets the flags of a mount to those in `options`. For root alone. */
int kernel_remount(const char *dir, const struct mount_options *options, struct error *error);

/* -EBUSY if the mount is in use. On fuseblk this waits for the daemon, so a supervisor must not call it. */
int kernel_unmount(const char *dir, struct error *error);

/*
 * Starts a process that has the kernel write out what it caches for the volume, and then takes all its mounts
 * out of the tree, busy or not. Returns a pidfd of that child.
 */
int kernel_start_detaching(dev_t device);

/* False once the last mount is gone, in every namespace, or the connection was aborted. */
bool kernel_is_connected(int fuse_fd);
bool kernel_has_requests(int fuse_fd);
