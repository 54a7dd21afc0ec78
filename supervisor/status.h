/* `ananke status`. The supervisor reports in JSON, and the text for people is made from that. */
#pragma once

#include <json.h>

#include "util/log.h"

/* With a NULL `path`, lists all mounts. */
int status_show(const char *path, bool as_json, struct error *error);

/* Adds a string that may hold any bytes, escaped as util/escape.h describes. */
void status_add_name(json_object *object, const char *key, const char *name);
