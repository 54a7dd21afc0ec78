#include "util/usage.h"

#include <getopt.h>
#include <string.h>

#include "util/escape.h"

int usage_bad_option(int option, char *const *argv, struct error *error)
{
    /* Within a bundle of letters, optind has not moved past the word yet. */
    const char *word = argv[optind - 1];
    const char letter[] = {'-', (char)optopt, '\0'};
    const bool is_long = strncmp(word, "--", 2) == 0 && (optopt == 0 || option == ':' || strchr(word, '='));
    return error_set(error, -EINVAL, "%s: %s; see --help", escape(is_long ? word : letter).text,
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
