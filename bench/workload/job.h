/*
 * One run of one workload, with the root of the volume as its working directory.
 *
 * A workload prints its measurements as lines of "METRIC VALUE [X]". Any error or wrong byte ends the process
 * with status 1 and one line on stderr, so no function here returns a failure.
 */
#pragma once

#include <sys/types.h>

#include "test/support/process.h"
#include "util/base.h"

#define EXIT_CUT_OFF 3 /* the timed part ran past the limit= parameter, in seconds */

struct job {
    const char *root;  /* absolute; its parent directory is scratch space outside the volume */
    char **parameters; /* KEY=VALUE, ending with NULL; the last of a key counts */
    const void *variant;
    uint64_t started_ns;
};

struct workload {
    const char *name;
    const char *title;
    void (*run)(struct job *job);
    void (*prepare)(struct job *job); /* makes what `run` needs, unless an earlier workload left it */
    bool cold;                        /* the volume is to be remounted between the two */
    const void *variant;              /* for workloads that share their functions */
};

/* Each list ends with an entry that has no name. */
extern const struct workload bigfile_workloads[], tree_workloads[], names_workloads[], commit_workloads[],
    ycsb_workloads[], client_workloads[], pause_workloads[], timeline_workloads[], daemon_workloads[];

_Noreturn void fail(const char *format, ...) PRINTF_LIKE(1);

/* The result of a call that reports failure by a negative value and errno. */
#define MUST(call) must_succeed((call), #call)
int must_succeed(ssize_t result, const char *call);

const char *job_text(const struct job *job, const char *key, const char *fallback);
uint64_t job_number(const struct job *job, const char *key, uint64_t fallback);

/* `full`, cut to the size= parameter, a percentage; at least 1. */
uint64_t job_sized(const struct job *job, uint64_t full);

/* Bracket the timed part. Stopping prints the metric "seconds", and returns it. */
void job_start(struct job *job);
double job_stop(struct job *job);

void print_metric(const char *metric, double value);
void print_point(const char *metric, double value, double x);

/* Makes everything on the volume durable, on any of the filesystems that are compared. */
void sync_volume(void);

bool exists(const char *path);

/* Runs a program to a successful end. Returns the start of its output, which lasts until the next call. */
const char *run_program(const char *const argv[]);

/* Runs `client` in `count` threads at once, and waits for them all. */
void run_clients(unsigned count, void (*client)(void *shared, unsigned index), void *shared);
