/*
 * The ledger: what a supervisor must know to carry on from a dead one. It is a memfd that the daemons hold
 * but never map. Every supervisor of a mount runs the same binary, so the layout needs no version.
 *
 * A lock on it, which ends with its process, says who the supervisor is.
 */
#pragma once

#include <sys/types.h>

#include "supervisor/options.h"

enum {
    LEDGER_RECOVERIES = 16,
    REASON_BYTES = 256,
};

/* A process id, told apart from a later use of the same number. */
struct identity {
    pid_t pid; /* 0: nobody */
    uint64_t start_ticks;
};

enum role {
    ROLE_DAEMON,
    ROLE_STANDBY,
    ROLE_CANDIDATE, /* runs the newly installed binary, and is yet to serve */
    ROLES,
};

/* What a daemon reports of its recovery. */
struct replay_figures {
    uint64_t acted;
    uint64_t modified;
    uint64_t ignored;
    uint64_t journal_records;
    uint64_t fence_ns;
    uint64_t journal_ns;
    uint64_t replay_ns;
};

/* One gap in service. */
struct recovery {
    int64_t time; /* when it began, in seconds since 1970 */
    char reason[REASON_BYTES];
    int signal;        /* that ended the daemon, or 0 */
    bool fault;        /* the daemon brought it on itself */
    uint32_t attempts; /* 1, and one more for each successor that died before it served */
    uint64_t pause_ns;
    struct replay_figures replay;
};

struct ledger {
    /* Fixed when the mount is made. */
    char target[PATH_MAX];
    char dir[PATH_MAX];
    char daemon_path[PATH_MAX]; /* where a restart looks for the binary */
    struct mount_options options;
    bool foreground;
    dev_t device;
    int64_t mount_time;

    struct identity processes[ROLES]; /* each is entered before it is given anything to hold or do */
    char backend[16];
    char release[32]; /* of the daemon */
    bool has_served;
    bool stopping; /* a signal asked for the end of the mount */
    bool ended;

    uint64_t recoveries; /* daemons that were replaced, for whatever reason */
    uint64_t restarts;
    uint64_t supervisors_replaced;
    uint64_t recorded; /* the latest record is history[(recorded - 1) % LEDGER_RECOVERIES] */
    struct recovery history[LEDGER_RECOVERIES];
};

/* Returns the memfd of an empty ledger, or a negative errno. */
int ledger_create(void);

/* NULL on failure. */
struct ledger *ledger_map(int fd);

/* Makes this process the supervisor, unless another is. */
bool ledger_acquire(int fd);

struct identity identity_of(pid_t pid);

/* Returns a pidfd, or -1 if the process is gone. */
int identity_open(struct identity identity);
