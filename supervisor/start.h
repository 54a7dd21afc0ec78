/* The two ways to become a mount's supervisor. */
#pragma once

#include "supervisor/options.h"

/* Returns when the mount serves. In the foreground it returns only if it cannot mount. */
int start_mount(const char *target, const char *dir, const struct mount_options *options, bool foreground,
                struct error *error);

/* Carries on from a dead supervisor with what a daemon sends on `channel`. Returns if another came first. */
void start_as_heir(int channel);
