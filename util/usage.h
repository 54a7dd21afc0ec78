/* Mistakes on a command line. `word` is always what `optind` was before the last call of getopt_long(). */
#pragma once

#include "util/escape.h"
#include "util/log.h"

/* The option, as it was typed, for which getopt_long() has just returned '?' or ':'. */
struct escaped usage_refused_option(char *const *argv, int word);

/* Explains that '?' or ':', and returns -EINVAL. The option string must start with a colon. */
int usage_bad_option(int option, char *const *argv, int word, struct error *error);

/* After the last option: takes the one operand, or returns -EINVAL. */
int usage_take_target(int argc, char *const *argv, const char **target, struct error *error);
