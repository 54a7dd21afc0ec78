/* The command-line mistakes that mkfs.ananke and fsck.ananke have in common. Each returns 0 or -EINVAL. */
#pragma once

#include "util/log.h"

/* Explains the '?' or ':' that getopt_long() has just returned. Its option string starts with a colon. */
int usage_bad_option(int option, char *const *argv, struct error *error);

/* After the last option: takes the one operand. */
int usage_take_target(int argc, char *const *argv, const char **target, struct error *error);
