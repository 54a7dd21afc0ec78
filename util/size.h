/* Sizes as people type and read them. */
#pragma once

#include "util/base.h"

/*
 * Reads a decimal number, with or without a fraction, and an optional unit: B, or one of K, M, G, T, P and E,
 * alone or followed by "iB" or "B", in either case. Every unit is a power of 1024. A fraction needs a unit
 * above B, and is rounded down to whole bytes. -EINVAL for any other text, -ERANGE for 2^64 bytes or more.
 */
int size_parse(const char *text, uint64_t *bytes);

struct size_text {
    char text[16];
};

/* "512 B", "4 GiB", "1.5 TiB": to the nearest tenth. Use it in place: printf("%s", size_format(n).text). */
struct size_text size_format(uint64_t bytes);
