/* Formatting a path: everything that can refuse comes before anything that destroys. */
#pragma once

#include "fs/store/create.h"

struct format_request {
    const char *path;
    uint64_t bytes; /* 0: all of the target, which must exist */
    bool force;
    bool keep_blocks; /* do not discard */
    struct volume_recipe recipe;
};

/* Sets recipe.total_blocks. After a failure, an image that this call created is gone again. */
int format_target(struct format_request *request, struct error *error);
