/*
 * Checks a volume, and repairs it. docs/repair.md says what is checked and what each repair costs.
 *
 * Checking and repairing are one procedure. Each problem is mended in memory as it is found, so that one
 * cause is not reported again through its effects; a repair then writes the outcome. It writes only to blocks
 * that nothing refers to, flushes, and switches the superblocks, so it can be cut short and run again.
 *
 * These are normal, not problems: journal records that are not in the tree yet, a torn last record, listed
 * orphans, and blocks that a file already marks as lost.
 */
#pragma once

#include <stdio.h>

#include "dev/dev.h"

enum check_mode {
    CHECK_ONLY,   /* write nothing */
    CHECK_PREEN,  /* repair, but only if that gives up no data and no name */
    CHECK_REPAIR, /* repair everything */
};

enum check_pass {
    PASS_NONE, /* a line is about to be printed */
    PASS_TREE,
    PASS_SEARCH, /* only after an inner node was lost */
    PASS_INODES,
    PASS_NAMES,
    PASS_DATA,
    PASS_WRITE,
};

/* All zeros is a full, silent check that writes nothing. */
struct check_options {
    enum check_mode mode;
    bool trust_clean; /* after an orderly unmount, check only the superblocks and the journal */
    bool skip_data;   /* do not read file data, unless the metadata has a problem */
    FILE *out;        /* gets one line for each problem and each damaged file; may be NULL */
    void (*progress)(void *context, enum check_pass pass, uint64_t done, uint64_t total); /* may be NULL */
    void *progress_context;
};

struct check_result {
    uint64_t problems;      /* 0: the volume is sound */
    uint64_t losses;        /* of those, the ones whose repair gives up data or a name */
    bool repaired;          /* all of them are mended on the device */
    bool clean;             /* the volume was unmounted in order */
    bool skipped;           /* by `trust_clean` */
    uint64_t records;       /* in the journal, and not yet in the tree */
    uint64_t orphans;       /* unlinked while open; the next mount frees them */
    uint64_t damaged_files; /* that have lost blocks, now or earlier */
    uint64_t inodes;
    uint64_t total_blocks;
    uint64_t free_blocks; /* and not reserved */
    char first_problem[256];
};

/*
 * The caller has claimed and fenced the device. Returns 0 if the check ran to its end, whatever it found.
 * After an error the volume is as it was, or else wholly repaired.
 */
int check_volume(struct dev *dev, const struct check_options *options, struct check_result *result,
                 struct error *error);
