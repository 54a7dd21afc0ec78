/* The mount options that steer the filesystem, as opposed to the kernel or the supervisor. */
#pragma once

#include "util/base.h"

enum recovery_mode {
    RECOVERY_PLOG, /* replay the p-log */
    RECOVERY_SYNC, /* commit everything before each answer, so that there is no state gap */
    RECOVERY_NONE, /* log nothing: a crash falls back to the last commit */
};

struct fs_options {
    enum recovery_mode recovery;
    bool read_only;
    bool sync;               /* a change is committed before it is answered */
    bool dirsync;            /* the same, for changes to directories */
    bool fsync_all;          /* every fsync commits every file */
    bool writeback;          /* the kernel caches writes */
    bool discard;            /* tell the device about freed blocks */
    bool no_memory_checks;   /* for measuring their cost */
    uint32_t commit_seconds; /* the longest that a change stays off the disk; at least 1 */
    uint32_t poll_us;        /* how long a worker polls for the next request before it sleeps */
    uint64_t cache_bytes;    /* for tree nodes; at least FS_MIN_CACHE_BYTES */
};

#define FS_MIN_CACHE_BYTES MIB
#define FS_DEFAULT_OPTIONS ((struct fs_options){.commit_seconds = 5, .poll_us = 100, .cache_bytes = 64 * MIB})
