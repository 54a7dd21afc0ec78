/* A mount's options, sorted by who acts on them. */
#pragma once

#include <limits.h>

#include "plog/region.h"
#include "util/option_text.h"

struct mount_options {
    char text[OPTIONS_MAX_BYTES];   /* as given: each daemon reads its share from this */
    char kernel[OPTIONS_MAX_BYTES]; /* those that libfuse hands to the kernel */
    struct fs_options fs;
    struct region_sizes sizes;
    uint32_t watchdog_seconds; /* 0: no watchdog */
    char dump_dir[PATH_MAX];
    bool remount;
    bool nofail; /* for the helper: a missing target is no error */
};

/* Appends `more`, itself a list, to a list of OPTIONS_MAX_BYTES. */
int options_append(char *list, const char *more, struct error *error);

/* The last of two contrary options wins. An unknown option is refused by name unless `sloppy`. */
int options_parse(const char *text, bool sloppy, struct mount_options *options, struct error *error);
