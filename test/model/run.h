/*
 * A run: the core on a simulated device, the model beside it, and crashes. It depends on its seed alone.
 *
 * A crash can come at any moment: a fault point, a write or flush of the device, or either end of an action.
 * The device and the region are copied at that moment, and when the action has ended the run goes on from the
 * copies. After a daemon crash the requests that were unanswered are repeated, and all must be as if nothing
 * had happened. After a power loss fsck must find nothing, and the rules of rollback.h must hold.
 */
#pragma once

#include "test/model/draw.h"
#include "test/model/overlap.h"
#include "test/model/tally.h"
#include "test/support/sim_mount.h"

struct setting {
    const char *name;
    uint64_t volume_bytes;
    struct mix mix;
    uint32_t crash_interval;  /* the mean number of actions between random crashes; 0 for none */
    uint32_t power_percent;   /* of those */
    uint32_t overlap_percent; /* of fsyncs and checkpoints */
    struct sim_faults faults; /* during actions */
    bool discard;
    bool sync_recovery;
    const char *lost_flush; /* a bug to plant: the first flush after this fault point does nothing */
};

struct crash {
    uint64_t countdown; /* of moments; 0 for no crash */
    const char *point;  /* only those there count; NULL for all */
    bool power;
};

/* It must not be moved. One run can be open at a time. */
struct run {
    const struct setting *setting;
    uint64_t seed;
    struct tally *tally;
    struct sim_mount mount;
    struct model model;
    struct rng rng;
    struct error error;  /* after a failure */
    struct crash crash;  /* a test may set these two */
    struct crash sequel; /* counted from the start of the recovery */
    uint64_t moments;
    uint64_t crashes;

    /* The rest is private. */
    bool watching; /* whether moments count */
    bool recovering;
    bool ignoring_flush;
    uint64_t aim_step;
    struct tally own;  /* the points that this run has reached */
    struct dev *wreck; /* the copies */
    struct region spare;
    const char *last_crash;
    struct overlap overlap;
    uint64_t overlap_step; /* when it began; 0 if there is none */
    struct fs_request unanswered[SIM_WORKERS];
    uint64_t waits;
};

void run_open(struct run *run, const struct setting *setting, uint64_t seed, struct tally *tally);
void run_close(struct run *run);

/* These return 0, or WRONG or -EIO with `error` set, after which the run can only be closed. */
int run_action(struct run *run, struct action action);
int run_random(struct run *run, uint64_t actions);

/* Unmounts, checks with fsck, mounts and compares. */
int run_conclude(struct run *run);

/* Fails the test, saying how to replay the run, unless `result` is 0. */
void run_require(const struct run *run, int result);
