/*
 * File names, made safe for a terminal or a log line. Printable ASCII and well-formed UTF-8 pass unchanged.
 * A backslash, a newline and a tab become \\, \n and \t. Any other control character, invisible or
 * direction-changing character, or stray byte becomes \xNN for each byte. So the result is one line of valid
 * UTF-8, and bash's `printf %b` turns it back into the name.
 */
#pragma once

#include "util/base.h"

/* Room for `bytes` bytes of any value, once escaped. */
#define ESCAPED_BYTES(bytes) (4 * (bytes) + 1)

/* Returns `out`, which holds at least 4 bytes and always ends in a NUL. What does not fit becomes "...". */
char *escape_into(char *out, size_t capacity, const void *name, size_t bytes);

struct escaped {
    char text[ESCAPED_BYTES(255)];
};

/* For use in place: printf("%s", escape(name).text). A file name always fits, and so do most paths. */
struct escaped escape(const char *name);
