#include "supervisor/options.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "util/escape.h"

#define DEFAULT_WATCHDOG_SECONDS 10
#define MAX_WATCHDOG_SECONDS 86400
#define DEFAULT_DUMP_DIR "/var/tmp"

/* clang-format off */
static const char *const kernel_options[] = {
    "suid", "nosuid", "dev", "nodev", "exec", "noexec", "sync", "async", "dirsync", "noatime",
    "allow_other", "context=*", "fscontext=*", "defcontext=*", "rootcontext=*", NULL,
};

/* Meant for mount(8) and systemd, or asking for what is so anyway, or for what FUSE has no use for. */
static const char *const idle_options[] = {
    "defaults", "auto", "noauto", "_netdev", "user", "user=*", "users", "nouser", "owner", "group",
    "user_id=*", "group_id=*", "blksize=*", "comment=*", "[xX]-*", "default_permissions", "acl", "user_xattr",
    "atime", "relatime", "norelatime", "strictatime", "nostrictatime", "diratime", "nodiratime", "lazytime",
    "nolazytime", "iversion", "noiversion", "nomand", "silent", "loud", NULL,
};
/* clang-format on */

static bool is_among(const char *const *patterns, const char *option)
{
    while (*patterns && fnmatch(*patterns, option, 0) != 0)
        patterns++;
    return *patterns != NULL;
}

int options_append(char *list, const char *more, struct error *error)
{
    const size_t used = strlen(list);
    if (used + 1 + strlen(more) >= OPTIONS_MAX_BYTES)
        return error_set(error, -EINVAL, "the mount options are too long; keep them under %d bytes",
                         OPTIONS_MAX_BYTES);
    (void)snprintf(list + used, OPTIONS_MAX_BYTES - used, "%s%s", used > 0 ? "," : "", more);
    return 0;
}

static int set_dump_dir(const struct option_text *option, struct mount_options *options, struct error *error)
{
    if (!option->value || option->value[0] != '/')
        return error_set(error, -EINVAL, "mount option 'dump_dir=%s': bad value; give an absolute path",
                         escape(option->value ? option->value : "").text);
    (void)snprintf(options->dump_dir, sizeof(options->dump_dir), "%s", option->value);
    return 0;
}

static int apply_own(const struct option_text *option, struct mount_options *options, struct error *error)
{
    struct region_sizes *sizes = &options->sizes;
    if (option_is(option, "watchdog"))
        return option_number(option, 0, MAX_WATCHDOG_SECONDS, &options->watchdog_seconds, error);
    if (option_is(option, "workers"))
        return option_number(option, 1, REGION_MAX_WORKERS, &sizes->workers, error);
    if (option_is(option, "plog_size"))
        return option_size(option, REGION_MIN_LOG_BYTES, REGION_MAX_LOG_BYTES, &sizes->log_bytes, error);
    if (option_is(option, "dirty_size"))
        return option_size(option, REGION_MIN_DIRTY_BYTES, REGION_MAX_DIRTY_BYTES, &sizes->dirty_bytes,
                           error);
    if (option_is(option, "dump_dir"))
        return set_dump_dir(option, options, error);
    if (option_is(option, "remount"))
        return option_flag(option, &options->remount, error);
    if (option_is(option, "nofail"))
        return option_flag(option, &options->nofail, error);
    return option_apply_to_fs(option, &options->fs, error);
}

static int apply(const struct option_text *option, struct mount_options *options, struct error *error)
{
    const int result = apply_own(option, options, error);
    if (result != 0 && result != -ENOENT)
        return result;
    char whole[OPTIONS_MAX_BYTES];
    (void)snprintf(whole, sizeof(whole), "%s%s%s", option->name, option->value ? "=" : "",
                   option->value ? option->value : "");
    if (is_among(kernel_options, whole))
        return options_append(options->kernel, whole, error);
    if (result == 0 || is_among(idle_options, whole))
        return 0;
    return error_set(error, -ENOENT, "unknown mount option '%s'; 'ananke --help' lists the options",
                     escape(whole).text);
}

int options_parse(const char *text, bool sloppy, struct mount_options *options, struct error *error)
{
    *options = (struct mount_options){
        .fs = FS_DEFAULT_OPTIONS,
        .sizes = REGION_DEFAULT_SIZES,
        .watchdog_seconds = DEFAULT_WATCHDOG_SECONDS,
        .dump_dir = DEFAULT_DUMP_DIR,
    };
    int result = options_append(options->text, text, error);
    char list[OPTIONS_MAX_BYTES];
    memcpy(list, options->text, sizeof(list));
    struct option_text option;
    for (char *rest = list; result == 0 && option_next(&rest, &option);) {
        result = apply(&option, options, error);
        if (result == -ENOENT && sloppy)
            result = 0;
    }
    return result;
}
