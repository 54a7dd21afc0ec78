/* What a campaign of runs has done. A zeroed tally is empty. */
#pragma once

#include "util/base.h"

#define TALLY_MAX_POINTS 96

struct point_tally {
    const char *name;
    uint64_t crashes;
};

struct tally {
    uint64_t runs;
    uint64_t actions;
    uint64_t daemon_crashes;
    uint64_t power_losses;
    uint64_t crashes_in_recovery; /* of those two */
    uint64_t acted;
    uint64_t modified;
    uint64_t ignored;
    uint64_t overlapped; /* actions during another's commit */
    uint64_t enospc;
    uint64_t eio;
    struct point_tally points[TALLY_MAX_POINTS];
    size_t point_count;
};

/* Adds the point if it is new. `name` is a literal. */
struct point_tally *tally_point(struct tally *tally, const char *name);

void tally_report(const struct tally *tally, const char *title);
