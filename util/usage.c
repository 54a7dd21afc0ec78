#include "util/usage.h"

#include <getopt.h>
#include <string.h>

struct escaped usage_refused_option(char *const *argv, int word)
{
    /* Within a bundle of letters, optind has not moved past the word yet. */
    const bool is_long = optind > word && strncmp(argv[optind - 1], "--", 2) == 0;
    const char letter[] = {'-', (char)optopt, '\0'};
    return escape(is_long ? argv[optind - 1] : letter);
}

int usage_bad_option(int option, char *const *argv, int word, struct error *error)
{
    return error_set(error, -EINVAL, "%s: %s; see --help", usage_refused_option(argv, word).text,
                     option == ':' ? "this option needs a value" : "unknown option");
}

int usage_take_target(int argc, char *const *argv, const char **target, struct error *error)
{
    if (optind == argc || argv[optind][0] == '\0')
        return error_set(error, -EINVAL, "no target; name an image file or a device, or see --help");
    if (optind + 1 < argc)
        return error_set(error, -EINVAL, "%s: one argument too many; name a single target, or see --help",
                         escape(argv[optind + 1]).text);
    *target = argv[optind];
    return 0;
}
