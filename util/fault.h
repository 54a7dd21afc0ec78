/*
 * Named points at which a test can crash, hang or corrupt the filesystem. They exist only in builds with
 * ANANKE_FAULTS, which are never installed. A name reads "stage.step", as in "commit.record_written".
 *
 * A test in the same process sets a handler. A test on a real mount names a control file in the environment
 * of `ananke mount`. Every daemon of that mount maps the file, so its rule can be changed at any time, and
 * its counts carry on across crashes.
 */
#pragma once

#ifdef ANANKE_FAULTS

#include <stdatomic.h>
#include <stdint.h>

#define FAULT_FILE_VARIABLE "ANANKE_FAULT_FILE"
#define FAULT_NAME_BYTES 64
#define FAULT_MAX_POINTS 256

enum fault_action {
    FAULT_NOTHING,
    FAULT_KILL,           /* SIGKILL, which looks like a kill from outside */
    FAULT_SEGV,           /* a store to an unwritable page, which is the daemon's own fault */
    FAULT_HANG,           /* the thread never returns, and keeps its locks */
    FAULT_SCRIBBLE,       /* inverts `bytes` at `address`, and carries on */
    FAULT_SCRIBBLE_STACK, /* the same, `address` bytes up the stack of the thread */
};

struct fault_rule {
    enum fault_action action;
    char pattern[FAULT_NAME_BYTES]; /* a point, or a shell pattern such as "commit.*" */
    uint64_t first;                 /* fires at this arrival at a matching point, counting from 1 */
    uint64_t period;                /* and again after each so many more; 0 for once only */
    uint64_t address;
    uint64_t bytes;
};

struct fault_tally {
    _Atomic uint64_t hash; /* of the name; 0 in a free row */
    _Atomic uint64_t arrivals;
    _Atomic uint64_t fired;
    char name[FAULT_NAME_BYTES];
};

/* The control file. All zeros does nothing but count. */
struct fault_control {
    _Atomic uint64_t version; /* odd while the rule is being changed */
    struct fault_rule rule;
    _Atomic uint64_t matches; /* arrivals that matched the rule since it was armed */
    _Atomic uint64_t fired;   /* under all rules so far */
    struct fault_tally points[FAULT_MAX_POINTS];
};

/* Maps a control file for the life of the process, creating it if need be. NULL, with errno, on failure. */
struct fault_control *fault_control_open(const char *path);

/* Replaces the rule, and starts its count again. One caller at a time. */
void fault_arm(struct fault_control *control, const struct fault_rule *rule);
void fault_disarm(struct fault_control *control);

typedef void fault_handler(const char *point, void *context);

/* `handler` runs at every point, on the thread that reached it, which may hold locks. NULL removes it. */
void fault_set_handler(fault_handler *handler, void *context);
void fault_reach(const char *point);

#define FAULT_POINT(point) fault_reach(point)

#else

#define FAULT_POINT(point) ((void)0)

#endif
