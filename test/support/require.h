/* Assertions for inner loops. Check's own make a system call each time that they pass. */
#pragma once

#include <inttypes.h>

#include "test/support/test.h"

#define require(condition, ...)        \
    do {                               \
        if (!(condition))              \
            ck_abort_msg(__VA_ARGS__); \
    } while (0)

#define require_that(condition) require(condition, "not true: %s", #condition)

/* For integers of any type. */
#define require_eq(actual, expected)                                                             \
    do {                                                                                         \
        const int64_t found_value = (int64_t)(actual);                                           \
        const int64_t wanted_value = (int64_t)(expected);                                        \
        require(found_value == wanted_value, "%s is %" PRId64 ", not %" PRId64 " (%s)", #actual, \
                found_value, wanted_value, #expected);                                           \
    } while (0)
