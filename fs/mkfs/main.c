/* mkfs.ananke: the command line. */
#include <ctype.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uuid.h>

#include "fs/mkfs/format.h"
#include "util/escape.h"
#include "util/size.h"
#include "util/usage.h"

enum {
    EXIT_USAGE = 2,
    OPTION_ROOT_OWNER = 256,
};

enum action {
    ACTION_FORMAT,
    ACTION_FORMAT_QUIETLY,
    ACTION_HELP,
    ACTION_VERSION,
};

static const char help[] =
    "Usage: mkfs.ananke [OPTION]... TARGET\n"
    "Make an empty Ananke volume on an image file, a block device or an NVMe generic device.\n"
    "\n"
    "  -s, --size SIZE           create an image of this size (4G, 1.5T), or resize it;\n"
    "                            on a device, use only this much\n"
    "  -L, --label LABEL         name the volume, in up to 63 bytes\n"
    "  -f, --force               overwrite a filesystem or partition table\n"
    "  -K, --no-discard          do not discard the target's blocks first\n"
    "      --root-owner UID:GID  the owner of the root directory (default: the caller)\n"
    "  -q, --quiet               print only errors\n"
    "  -h, --help                print this help\n"
    "  -V, --version             print the version\n"
    "\n"
    "Exit status: 0 done, 1 refused or failed, 2 bad usage.\n";

static const struct option long_options[] = {
    {"size", required_argument, NULL, 's'},
    {"label", required_argument, NULL, 'L'},
    {"force", no_argument, NULL, 'f'},
    {"no-discard", no_argument, NULL, 'K'},
    {"root-owner", required_argument, NULL, OPTION_ROOT_OWNER},
    {"quiet", no_argument, NULL, 'q'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

static int parse_size(const char *text, uint64_t *bytes, struct error *error)
{
    const int result = size_parse(text, bytes);
    if (result == -EINVAL)
        return error_set(error, result, "--size %s: not a size; write it like 512M, 4G or 1.5T",
                         escape(text).text);
    if (result != 0 || *bytes > VOLUME_MAX_BLOCKS * BLOCK_BYTES)
        return error_set(error, -ERANGE, "--size %s: too large for a volume; give at most %s", text,
                         size_format(VOLUME_MAX_BLOCKS * BLOCK_BYTES).text);
    if (*bytes < VOLUME_MIN_BLOCKS * BLOCK_BYTES)
        return error_set(error, -ERANGE, "--size %s: too small for a volume; give at least %s", text,
                         size_format(VOLUME_MIN_BLOCKS * BLOCK_BYTES).text);
    return 0;
}

/* Returns what follows the id and its `terminator`, or NULL. */
static const char *parse_id(const char *text, char terminator, uint32_t *id)
{
    if (!text || !isdigit((unsigned char)*text))
        return NULL;
    char *end;
    const unsigned long long value = strtoull(text, &end, 10);
    *id = (uint32_t)value;
    return value < UINT32_MAX && *end == terminator ? end + 1 : NULL;
}

static int parse_option(int option, struct format_request *request, enum action *action, struct error *error)
{
    struct volume_recipe *recipe = &request->recipe;
    switch (option) {
    case 's':
        return parse_size(optarg, &request->bytes, error);
    case 'L':
        recipe->label = optarg;
        if (strlen(optarg) >= LABEL_BYTES)
            return error_set(error, -EINVAL, "the label is too long; use at most %d bytes", LABEL_BYTES - 1);
        break;
    case OPTION_ROOT_OWNER:
        if (!parse_id(parse_id(optarg, ':', &recipe->uid), '\0', &recipe->gid))
            return error_set(error, -EINVAL, "--root-owner %s: not UID:GID; write it like 1000:1000",
                             escape(optarg).text);
        break;
    case 'f':
        request->force = true;
        break;
    case 'K':
        request->keep_blocks = true;
        break;
    case 'q':
        *action = ACTION_FORMAT_QUIETLY;
        break;
    default:
        *action = option == 'V' ? ACTION_VERSION : ACTION_HELP;
    }
    return 0;
}

static int parse(int argc, char **argv, struct format_request *request, enum action *action,
                 struct error *error)
{
    int word = optind;
    for (int option; (option = getopt_long(argc, argv, ":s:L:fKqhV", long_options, NULL)) != -1;
         word = optind) {
        if (option == '?' || option == ':')
            return usage_bad_option(option, argv, word, error);
        const int result = parse_option(option, request, action, error);
        if (result != 0 || *action >= ACTION_HELP)
            return result;
    }
    return usage_take_target(argc, argv, &request->path, error);
}

static void print_summary(const struct format_request *request)
{
    const struct volume_recipe *recipe = &request->recipe;
    char uuid[UUID_STR_LEN];
    uuid_unparse_lower(recipe->uuid, uuid);
    printf("%s: Ananke volume of %s, UUID %s", escape(request->path).text,
           size_format(recipe->total_blocks * BLOCK_BYTES).text, uuid);
    if (recipe->label && *recipe->label)
        printf(", label %s", escape(recipe->label).text);
    printf("\n");
}

int main(int argc, char **argv)
{
    struct format_request request = {.recipe = {.uid = getuid(), .gid = getgid()}};
    enum action action = ACTION_FORMAT;
    struct error error;
    log_open("mkfs.ananke", LOG_TO_STDERR);
    if (parse(argc, argv, &request, &action, &error) != 0) {
        log_line(LOG_ERR, "%s", error.text);
        return EXIT_USAGE;
    }
    if (action >= ACTION_HELP)
        return fputs(action == ACTION_HELP ? help : "mkfs.ananke " ANANKE_VERSION "\n", stdout) < 0;

    signal(SIGXFSZ, SIG_IGN); /* so that a file size limit is an error that we can clean up after */
    uuid_generate_random(request.recipe.uuid);
    if (format_target(&request, &error) != 0) {
        log_line(LOG_ERR, "%s", error.text);
        return EXIT_FAILURE;
    }
    if (action == ACTION_FORMAT)
        print_summary(&request);
    return EXIT_SUCCESS;
}
