/* The command lines of `ananke` and of `mount.ananke`, which is the same program under another name. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "supervisor/commands.h"
#include "supervisor/start.h"
#include "supervisor/status.h"
#include "util/escape.h"
#include "util/process.h"
#include "util/usage.h"

enum {
    EXIT_USAGE = 2,
    /* As mount(8) defines them. */
    HELPER_EXIT_USAGE = 1,
    HELPER_EXIT_FAILURE = 32,
};

static const char commands_help[] =
    "Usage: ananke mount [-f] [-o OPTIONS] TARGET DIR\n"
    "       ananke umount DIR\n"
    "       ananke status [--json] [DIR]\n"
    "       ananke restart DIR\n"
    "       ananke plog DIR\n"
    "       ananke grow DIR\n"
    "\n"
    "  mount     mount an image, block device or NVMe namespace; returns when it serves\n"
    "  umount    unmount; succeeds when all is durable and the target is free\n"
    "  status    show a mount's processes, space and recoveries, or those of all mounts\n"
    "  restart   hand over to the daemon that is installed now, without unmounting\n"
    "  plog      list the live p-log entries, and what recovery would do with each\n"
    "  grow      enlarge a mounted volume to fill its image or device\n"
    "\n"
    "  -f, --foreground   stay in the foreground, and log to stderr instead of syslog\n"
    "  -o, --options      mount options, with commas between\n"
    "      --json         print JSON\n";

static const char helper_help[] = "Usage: mount.ananke TARGET DIR [-sfnv] [-o OPTIONS] [-t TYPE]\n"
                                  "The helper that mount(8) runs for 'mount -t ananke' and fstab.\n"
                                  "\n"
                                  "  -o, --options      mount options, with commas between\n"
                                  "  -s                 skip unknown options\n"
                                  "  -f                 check the options, but do not mount\n"
                                  "  -n, -v, -t TYPE    accepted from mount(8), with no effect\n";

static const char common_help[] =
    "  -h, --help         print this help\n"
    "  -V, --version      print the version\n"
    "\n"
    "Mount options, beside the usual ro, nosuid, nodev, noexec, sync, allow_other and so on:\n"
    "  commit=SECONDS           the longest that a change stays off the disk (5)\n"
    "  writeback                let the kernel cache writes; ENOSPC then comes late\n"
    "  discard                  tell the device about freed space\n"
    "  watchdog=SECONDS         replace a daemon that hangs this long; 0 for never (10)\n"
    "  workers=N                threads that serve requests (8)\n"
    "  plog_size=SIZE           memory for each copy of the p-log (4M)\n"
    "  dirty_size=SIZE          memory for data that is not yet written (32M)\n"
    "  cache_size=SIZE          memory for metadata (64M)\n"
    "  poll=MICROSECONDS        how long a worker polls before it sleeps (100)\n"
    "  dump_dir=DIR             where a mount that fails saves its region (/var/tmp)\n"
    "  recovery=plog|sync|none  replay the p-log, commit every operation, or lose data (plog)\n"
    "  fsync=file|all           what an fsync writes (file)\n"
    "  nomemcheck               do not verify memory checksums; for measurement\n";

struct invocation {
    bool is_helper;
    bool foreground;
    bool json;
    bool sloppy;
    bool fake;
    struct mount_options options;
    char **operands; /* ends in NULL */
};

struct command {
    const char *name;
    const char *flags; /* for getopt; "j" stands for --json */
    const char *operands;
    int least_operands;
    int most_operands;
    int (*run)(const struct invocation *invocation, struct error *error);
    int (*run_on_dir)(const char *path, struct error *error);
};

static int run_mount(const struct invocation *invocation, struct error *error)
{
    if (invocation->fake)
        return 0;
    if (invocation->options.remount)
        return command_remount(invocation->operands[1], &invocation->options, error);
    /* mount(8) does this for the kernel's filesystems, but leaves it to a helper. */
    if (invocation->is_helper && invocation->options.nofail && access(invocation->operands[0], F_OK) != 0 &&
        errno == ENOENT)
        return 0;
    return start_mount(invocation->operands[0], invocation->operands[1], &invocation->options,
                       invocation->foreground, error);
}

static int run_status(const struct invocation *invocation, struct error *error)
{
    return status_show(invocation->operands[0], invocation->json, error);
}

static const struct command commands[] = {
    {"mount", ":hVfo:", "TARGET and DIR", 2, 2, run_mount, NULL},
    {"umount", ":hV", "one DIR", 1, 1, NULL, command_umount},
    {"status", ":hVj", "one DIR at most", 0, 1, run_status, NULL},
    {"restart", ":hV", "one DIR", 1, 1, NULL, command_restart},
    {"plog", ":hV", "one DIR", 1, 1, NULL, command_plog},
    {"grow", ":hV", "one DIR", 1, 1, NULL, command_grow},
};

static const struct command helper = {"mount", ":hVsfnvo:t:", "TARGET and DIR", 2, 2, run_mount, NULL};

static const char *program_name(bool is_helper)
{
    return is_helper ? "mount.ananke" : "ananke";
}

static _Noreturn void print_help(bool is_helper)
{
    printf("%s%s", is_helper ? helper_help : commands_help, common_help);
    exit(EXIT_SUCCESS);
}

static _Noreturn void print_version(bool is_helper)
{
    printf("%s %s\n", program_name(is_helper), ANANKE_VERSION);
    exit(EXIT_SUCCESS);
}

static int parse_flags(const struct command *command, int argc, char **argv, struct invocation *invocation,
                       struct error *error)
{
    static const struct option long_flags[] = {
        {"help", no_argument, NULL, 'h'},          {"version", no_argument, NULL, 'V'},
        {"foreground", no_argument, NULL, 'F'},    {"json", no_argument, NULL, 'j'},
        {"options", required_argument, NULL, 'o'}, {NULL, 0, NULL, 0},
    };
    char options[OPTIONS_MAX_BYTES] = "";
    const char *program = program_name(invocation->is_helper);
    int word = optind;
    for (int flag, row = 0; (flag = getopt_long(argc, argv, command->flags, long_flags, &row)) != -1;
         word = optind) {
        if (flag == '?' || flag == ':')
            return error_set(error, -EINVAL, "%s: %s; see '%s --help'", usage_refused_option(argv, word).text,
                             flag == ':' ? "needs a value" : "unknown flag", program);
        if (flag == 'F' && !invocation->is_helper) /* the helper's -f means something else */
            flag = 'f';
        if (!strchr(command->flags, flag)) /* a long flag of another command */
            return error_set(error, -EINVAL, "--%s: unknown flag; see '%s --help'", long_flags[row].name,
                             program);
        if (flag == 'h')
            print_help(invocation->is_helper);
        if (flag == 'V')
            print_version(invocation->is_helper);
        if (flag == 'o' && options_append(options, optarg, error) != 0)
            return -EINVAL;
        if (flag == 'f')
            *(invocation->is_helper ? &invocation->fake : &invocation->foreground) = true;
        invocation->json |= flag == 'j';
        invocation->sloppy |= flag == 's';
    }
    invocation->operands = argv + optind;
    if (argc - optind < command->least_operands || argc - optind > command->most_operands)
        return error_set(error, -EINVAL, "%s takes %s; see '%s --help'", command->name, command->operands,
                         program);
    return options_parse(options, invocation->sloppy, &invocation->options, error);
}

static int run(const struct command *command, int argc, char **argv)
{
    static struct invocation invocation;
    invocation.is_helper = command == &helper;
    log_open(program_name(invocation.is_helper), LOG_TO_STDERR);
    struct error error = {""};
    if (parse_flags(command, argc, argv, &invocation, &error) != 0) {
        log_line(LOG_ERR, "%s", error.text);
        return invocation.is_helper ? HELPER_EXIT_USAGE : EXIT_USAGE;
    }
    int result = command->run_on_dir ? command->run_on_dir(invocation.operands[0], &error)
                                     : command->run(&invocation, &error);
    if (result == 0 && (fflush(stdout) != 0 || ferror(stdout)))
        result = error_set(&error, -EIO, "standard output: %s", strerror(errno));
    if (result == 0)
        return EXIT_SUCCESS;
    log_line(LOG_ERR, "%s", error.text);
    return invocation.is_helper ? HELPER_EXIT_FAILURE : EXIT_FAILURE;
}

static int run_named(int argc, char **argv)
{
    const char *name = argv[1];
    for (size_t i = 0; i < ARRAY_COUNT(commands); i++) {
        if (strcmp(name, commands[i].name) == 0)
            return run(&commands[i], argc - 1, argv + 1);
    }
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0)
        print_help(false);
    if (strcmp(name, "--version") == 0 || strcmp(name, "-V") == 0)
        print_version(false);
    /* For the type fuse.ananke, mount.fuse runs `ananke TARGET DIR -o OPTIONS`. */
    if (argc == 5 && strcmp(argv[3], "-o") == 0)
        return run(&helper, argc, argv);
    log_line(LOG_ERR, "%s: unknown command; see 'ananke --help'", escape(name).text);
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    log_open("ananke", LOG_TO_STDERR);
    const int channel = process_accept_channel(argc, argv);
    if (channel >= 0) {
        start_as_heir(channel);
        return EXIT_SUCCESS;
    }
    if (strncmp(program_invocation_short_name, "mount.", strlen("mount.")) == 0)
        return run(&helper, argc, argv);
    if (argc > 1)
        return run_named(argc, argv);
    log_line(LOG_ERR, "no command given; see 'ananke --help'");
    return EXIT_USAGE;
}
