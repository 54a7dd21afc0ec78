/* Asking a mount about itself, and killing its daemon. `ananke` is that program's path. No Check here. */
#pragma once

#include <json.h>

#include "util/base.h"

/* The output of `ananke status --json`, or NULL. Release it with json_object_put(). */
json_object *status_read(const char *ananke, const char *dir);

/* One number from it, or -1. */
double status_number(const char *ananke, const char *dir, const char *key);

/*
 * Signals the daemon and waits until its successor has taken over. Returns the pause that the mount reports,
 * in milliseconds, or -1 if no successor came.
 */
double status_kill_daemon(const char *ananke, const char *dir, int signal);
