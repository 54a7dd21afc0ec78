/* fsck.ananke: the command line. */
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/fsck/check.h"
#include "util/claim.h"
#include "util/escape.h"
#include "util/size.h"
#include "util/usage.h"

#define PROGRESS_NS (200 * NS_PER_MS)

/* Those of fsck(8). */
enum exit_code {
    EXIT_SOUND = 0,
    EXIT_REPAIRED = 1,
    EXIT_DAMAGED = 4,
    EXIT_ERROR = 8,
    EXIT_USAGE = 16,
};

struct command {
    const char *path;
    const char *text; /* to print, instead of checking */
    enum check_mode mode;
    int mode_option;
    bool force;
    bool quiet;
    bool progress;
};

struct meter {
    bool terminal;
    enum check_pass pass; /* the one that is showing */
    uint64_t shown_ns;
};

static const char help[] =
    "Usage: fsck.ananke [-n|-p|-y] [OPTION]... TARGET\n"
    "Check an unmounted Ananke volume, and repair it.\n"
    "\n"
    "  -n, --check      verify all metadata and data, and write nothing (the default)\n"
    "  -p, -a, --preen  for boot: skip a clean volume, and repair only if nothing is given up\n"
    "  -y, --repair     verify everything, and repair whatever is damaged\n"
    "  -f, --force      with -p, verify everything even if the volume is clean\n"
    "  -C, --progress   show progress even if standard error is no terminal\n"
    "  -q, --quiet      print no progress, and no summary of a sound volume\n"
    "  -h, --help       print this help\n"
    "  -V, --version    print the version\n"
    "\n"
    "Exit status: 0 sound, 1 repaired, 4 damage remains, 8 could not check, 16 bad usage.\n";

static const struct option long_options[] = {
    {"check", no_argument, NULL, 'n'},
    {"preen", no_argument, NULL, 'p'},
    {"repair", no_argument, NULL, 'y'},
    {"force", no_argument, NULL, 'f'},
    {"progress", no_argument, NULL, 'C'},
    {"quiet", no_argument, NULL, 'q'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

static int choose_mode(struct command *command, int option, enum check_mode mode, struct error *error)
{
    if (command->mode_option != 0 && command->mode != mode)
        return error_set(error, -EINVAL, "-%c and -%c contradict each other; give only one",
                         command->mode_option, option);
    command->mode_option = option;
    command->mode = mode;
    return 0;
}

static int parse_option(int option, struct command *command, struct error *error)
{
    switch (option) {
    case 'n':
        return choose_mode(command, option, CHECK_ONLY, error);
    case 'a':
    case 'p':
        return choose_mode(command, option, CHECK_PREEN, error);
    case 'y':
        return choose_mode(command, option, CHECK_REPAIR, error);
    case 'f':
        command->force = true;
        return 0;
    case 'C':
        command->progress = true;
        return 0;
    case 'q':
        command->quiet = true;
        return 0;
    default:
        command->text = option == 'V' ? "fsck.ananke " ANANKE_VERSION "\n" : help;
        return 0;
    }
}

static int parse(int argc, char **argv, struct command *command, struct error *error)
{
    int word = optind;
    for (int option; (option = getopt_long(argc, argv, ":napyfCqhV", long_options, NULL)) != -1;
         word = optind) {
        if (option == '?' || option == ':')
            return usage_bad_option(option, argv, word, error);
        const int result = parse_option(option, command, error);
        if (result != 0 || command->text)
            return result;
    }
    return usage_take_target(argc, argv, &command->path, error);
}

/* On a terminal, one line that is redrawn; elsewhere, a line for each pass and then one now and again. */
static void show_progress(void *context, enum check_pass pass, uint64_t done, uint64_t total)
{
    static const char *const labels[] = {
        [PASS_TREE] = "reading the tree",  [PASS_SEARCH] = "searching for leaves",
        [PASS_INODES] = "checking inodes", [PASS_NAMES] = "checking names",
        [PASS_DATA] = "verifying data",    [PASS_WRITE] = "writing the repair",
    };
    struct meter *meter = context;
    const uint64_t now = monotonic_ns();
    const uint64_t interval = meter->terminal ? PROGRESS_NS : NS_PER_SECOND;
    if (pass == meter->pass && (pass == PASS_NONE || now - meter->shown_ns < interval))
        return;
    if (meter->terminal)
        fputs("\r\033[K", stderr);
    if (pass != PASS_NONE)
        fprintf(stderr, "%s: %" PRIu64 "%%%s", labels[pass], total > 0 ? done * 100 / total : 100,
                meter->terminal ? "" : "\n");
    if (pass != PASS_NONE || meter->terminal)
        *meter = (struct meter){meter->terminal, pass, now};
}

static int check_claimed(const struct command *command, struct check_result *result, struct error *error)
{
    struct dev *dev;
    int status =
        dev_open(command->path, &(struct dev_options){.read_only = command->mode == CHECK_ONLY}, &dev, error);
    if (status != 0)
        return status;
    struct meter meter = {.terminal = isatty(STDERR_FILENO)};
    const bool hurry = command->mode == CHECK_PREEN && !command->force;
    const struct check_options options = {
        .mode = command->mode,
        .trust_clean = hurry,
        .skip_data = hurry,
        .out = stdout,
        .progress = command->progress || (meter.terminal && !command->quiet) ? show_progress : NULL,
        .progress_context = &meter,
    };
    /* A daemon that was killed may have left writes in flight, or in the device's cache. */
    status = dev_fence(dev);
    if (status == 0 && command->mode != CHECK_ONLY)
        status = dev_flush(dev);
    if (status != 0)
        error_set(error, status, "%s: cannot finish its last user's writes: %s; check the device",
                  escape(command->path).text, strerror(-status));
    else
        status = check_volume(dev, &options, result, error);
    show_progress(&meter, PASS_NONE, 0, 0);
    dev_close(dev);
    return status;
}

static int check_target(const struct command *command, struct check_result *result, struct error *error)
{
    struct claim claim;
    int status = claim_take(
        command->path, CLAIM_OFFLINE | (command->mode == CHECK_ONLY ? CLAIM_READ_ONLY : 0), &claim, error);
    if (status != 0)
        return status;
    status = check_claimed(command, result, error);
    claim_release(&claim);
    return status;
}

static void print_count(uint64_t count, const char *noun)
{
    printf("%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

static void print_summary(const struct command *command, const struct check_result *result)
{
    printf("%s: ", escape(command->path).text);
    if (result->problems == 0) {
        fputs(result->skipped ? "clean, so not checked"
              : result->clean ? "clean"
                              : "sound, though not unmounted in order",
              stdout);
    } else {
        print_count(result->problems, "problem");
        fputs(result->repaired ? " repaired" : " found, and nothing changed", stdout);
    }
    fputs(", ", stdout);
    if (result->damaged_files > 0) {
        print_count(result->damaged_files, "file");
        fputs(" with lost data, ", stdout);
    }
    print_count(result->inodes, "inode");
    printf(", %s of %s used%s\n",
           size_format((result->total_blocks - result->free_blocks) * BLOCK_BYTES).text,
           size_format(result->total_blocks * BLOCK_BYTES).text,
           result->problems > 0 && !result->repaired ? "; to repair it, run fsck.ananke -y" : "");
}

int main(int argc, char **argv)
{
    struct command command = {0};
    struct error error;
    log_open("fsck.ananke", LOG_TO_STDERR);
    if (parse(argc, argv, &command, &error) != 0) {
        log_line(LOG_ERR, "%s", error.text);
        return EXIT_USAGE;
    }
    if (command.text)
        return fputs(command.text, stdout) < 0 ? EXIT_ERROR : EXIT_SOUND;

    signal(SIGPIPE, SIG_IGN); /* a pager that quits must not stop a repair */
    setlinebuf(stdout);
    struct check_result result;
    if (check_target(&command, &result, &error) != 0) {
        log_line(LOG_ERR, "%s", error.text);
        return EXIT_ERROR;
    }
    if (result.problems > 0 || !command.quiet)
        print_summary(&command, &result);
    return result.problems == 0 ? EXIT_SOUND : result.repaired ? EXIT_REPAIRED : EXIT_DAMAGED;
}
