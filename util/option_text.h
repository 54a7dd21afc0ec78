/* Mount options as people write them: "name" or "name=value", with commas between. */
#pragma once

#include "util/log.h"
#include "util/options.h"

enum {
    OPTIONS_MAX_BYTES = 4096, /* of a whole list, with its NUL */
};

struct option_text {
    const char *name;
    const char *value; /* NULL if there is no "=" */
};

/* Cuts the next option off the list at `*rest`, in place. False at the end. */
bool option_next(char **rest, struct option_text *option);

bool option_is(const struct option_text *option, const char *name);

/* These return -EINVAL, and say what is allowed, for any other value. */
int option_flag(const struct option_text *option, bool *flag, struct error *error);
int option_number(const struct option_text *option, uint32_t least, uint32_t most, uint32_t *number,
                  struct error *error);
int option_size(const struct option_text *option, uint64_t least, uint64_t most, uint64_t *bytes,
                struct error *error);

/* -ENOENT if the option is not one of the filesystem's. */
int option_apply_to_fs(const struct option_text *option, struct fs_options *options, struct error *error);

const char *recovery_mode_name(enum recovery_mode mode);
