/* A worker: one thread, one slot, and one request at a time. */
#pragma once

#include <pthread.h>

#include "fs/fuse/duty.h"
#include "fs/fuse/session.h"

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

/* The core's wait hook. */
void worker_on_wait(void *unused);

/* Answers what a predecessor left in the worker's slot, if anything. It may run on any thread. */
void worker_finish_leftover(struct worker *worker);

/* Serves until the duty is closed (0) or the mount has ended (-ENODEV). */
int worker_serve(struct worker *worker);
