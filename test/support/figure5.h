/* The 16 sequences of the paper's Figure 5, and AIM's verdict on each call under FUSE. */
#pragma once

#include <stddef.h>

enum figure5_call {
    CALL_OPEN = 'o', /* of a file that the kernel has to look up */
    CALL_CREATE = 'C',
    CALL_READ = 'r',
    CALL_WRITE = 'w',
    CALL_CLOSE = 'c',
    CALL_RENAME = 'R',
    CALL_SYNC_FILE = 'f',
    CALL_SYNC_DIRECTORY = 'd',
    CALL_SYNC_ALL = 'a',
};

/* A verdict is A, I or M; or '-' for a call that logs nothing. */
struct figure5_row {
    const char *calls;
    const char *cached;    /* while the kernel still has the inode, as it usually does after a close */
    const char *forgotten; /* once it has sent FORGET; NULL if the file is still open */
};

static const struct figure5_row figure5[] = {
    {"or", "A-", NULL},          /* 1, where the paper has AM */
    {"owc", "AA-", "IA-"},       /* 2: AAA */
    {"owf", "AI-", NULL},        /* 3: AMI */
    {"owfw", "AI-A", NULL},      /* 4: AMIA */
    {"owfc", "AI--", "II--"},    /* 5: IIII */
    {"Cw", "AA", NULL},          /* 6: AA */
    {"Cwc", "AA-", "MA-"},       /* 7: AAA */
    {"Cwa", "MI-", NULL},        /* 8: MMI */
    {"Cwca", "MI--", "II--"},    /* 9: IIII */
    {"owcR", "AA-A", "IA-A"},    /* 10: IIIA */
    {"owcRa", "AI-I-", "II-I-"}, /* 11: IIIII */
    {"owcRd", "AM-I-", "IM-I-"}, /* 12: MAAII */
    {"Cwf", "MI-", NULL},        /* 13: MMI */
    {"Cwd", "MM-", NULL},        /* 14: MAI */
    {"Cwcf", "MI--", "II--"},    /* 15: MIAI */
    {"Cwcd", "MM--", "IM--"},    /* 16: MAAI */
};
