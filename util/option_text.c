#include "util/option_text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "util/escape.h"
#include "util/size.h"

#define MAX_COMMIT_SECONDS 86400
#define MAX_POLL_US 1000000
#define MAX_CACHE_BYTES (1024 * GIB)

static const char *const recovery_names[] = {
    [RECOVERY_PLOG] = "plog",
    [RECOVERY_SYNC] = "sync",
    [RECOVERY_NONE] = "none",
};

const char *recovery_mode_name(enum recovery_mode mode)
{
    return recovery_names[mode];
}

bool option_next(char **rest, struct option_text *option)
{
    char *item;
    do
        item = strsep(rest, ",");
    while (item && *item == '\0');
    if (!item)
        return false;
    option->name = strsep(&item, "=");
    option->value = item;
    return true;
}

bool option_is(const struct option_text *option, const char *name)
{
    return strcmp(option->name, name) == 0;
}

static const char *value_of(const struct option_text *option)
{
    return option->value ? option->value : "";
}

#define REFUSE(option, error, format, ...)                                                     \
    error_set(error, -EINVAL, "mount option '%s=%s': bad value; give " format, (option)->name, \
              escape(value_of(option)).text, ##__VA_ARGS__)

int option_flag(const struct option_text *option, bool *flag, struct error *error)
{
    if (option->value)
        return REFUSE(option, error, "'%s' alone", option->name);
    *flag = true;
    return 0;
}

int option_number(const struct option_text *option, uint32_t least, uint32_t most, uint32_t *number,
                  struct error *error)
{
    const char *text = value_of(option);
    char *end;
    const uint64_t value = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end != '\0' || value < least || value > most)
        return REFUSE(option, error, "a whole number from %" PRIu32 " to %" PRIu32, least, most);
    *number = (uint32_t)value;
    return 0;
}

int option_size(const struct option_text *option, uint64_t least, uint64_t most, uint64_t *bytes,
                struct error *error)
{
    uint64_t value;
    if (size_parse(value_of(option), &value) != 0 || value < least || value > most)
        return REFUSE(option, error, "a size from %s to %s", size_format(least).text, size_format(most).text);
    *bytes = value;
    return 0;
}

static int choose_recovery(const struct option_text *option, enum recovery_mode *mode, struct error *error)
{
    for (size_t i = 0; i < ARRAY_COUNT(recovery_names); i++) {
        if (strcmp(value_of(option), recovery_names[i]) == 0) {
            *mode = (enum recovery_mode)i;
            return 0;
        }
    }
    return REFUSE(option, error, "plog, sync or none");
}

static int choose_fsync(const struct option_text *option, bool *all, struct error *error)
{
    *all = strcmp(value_of(option), "all") == 0;
    return *all || strcmp(value_of(option), "file") == 0 ? 0 : REFUSE(option, error, "file or all");
}

static int clear_flag(const struct option_text *option, bool *flag, struct error *error)
{
    const int result = option_flag(option, flag, error);
    *flag = false;
    return result;
}

int option_apply_to_fs(const struct option_text *option, struct fs_options *options, struct error *error)
{
    if (option_is(option, "ro"))
        return option_flag(option, &options->read_only, error);
    if (option_is(option, "rw"))
        return clear_flag(option, &options->read_only, error);
    if (option_is(option, "sync"))
        return option_flag(option, &options->sync, error);
    if (option_is(option, "async"))
        return clear_flag(option, &options->sync, error);
    if (option_is(option, "dirsync"))
        return option_flag(option, &options->dirsync, error);
    if (option_is(option, "discard"))
        return option_flag(option, &options->discard, error);
    if (option_is(option, "nodiscard"))
        return clear_flag(option, &options->discard, error);
    if (option_is(option, "writeback"))
        return option_flag(option, &options->writeback, error);
    if (option_is(option, "nomemcheck"))
        return option_flag(option, &options->no_memory_checks, error);
    if (option_is(option, "recovery"))
        return choose_recovery(option, &options->recovery, error);
    if (option_is(option, "fsync"))
        return choose_fsync(option, &options->fsync_all, error);
    if (option_is(option, "commit"))
        return option_number(option, 1, MAX_COMMIT_SECONDS, &options->commit_seconds, error);
    if (option_is(option, "poll"))
        return option_number(option, 0, MAX_POLL_US, &options->poll_us, error);
    if (option_is(option, "cache_size"))
        return option_size(option, FS_MIN_CACHE_BYTES, MAX_CACHE_BYTES, &options->cache_bytes, error);
    return -ENOENT;
}
