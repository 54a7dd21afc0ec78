/* A worker: one thread, one slot, and one request at a time. */
#pragma once

#include <pthread.h>

#include "fs/fuse/duty.h"
#include "fs/fuse/session.h"

/* What the watchdog can see of a thread. */
struct pulse {
    _Atomic uint64_t beats; /* odd while it is busy */
    atomic_bool has_waited; /* for the device, or for one who does, since it became busy */
    uint64_t beats_seen;    /* the watchdog's */
};

struct worker {
    struct session session;
    struct duty *duty;
    bool on_duty;
    uint32_t vain_polls; /* in a row */
    uint32_t polls_to_skip;
    enum slot_state leftover;
    struct pulse pulse;
    pthread_t thread;
};

void pulse_begin(struct pulse *pulse);
void pulse_end(struct pulse *pulse);

/* False if the thread has been busy with one thing since the last call, and the device is no excuse. */
bool pulse_is_lively(struct pulse *pulse, bool device_is_active);

/* The core's wait hook. */
void worker_on_wait(void *unused);

/* Answers what a predecessor left in the worker's slot, if anything. It may run on any thread. */
void worker_finish_leftover(struct worker *worker);

/* Serves until the duty is closed (0) or the mount has ended (-ENODEV). */
int worker_serve(struct worker *worker);
