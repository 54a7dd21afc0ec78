/*
 * What the watchdog can see of a thread. Between pulse_begin() and pulse_end() the thread is expected to get
 * on, except during a pause: a wait for the device, or for another thread that has a pulse of its own.
 */
#pragma once

#include <stdatomic.h>

#include "util/base.h"

/* A zeroed one is idle. */
struct pulse {
    _Atomic uint64_t beats; /* odd while the thread is at work */
    uint64_t beats_seen;    /* the watchdog's */
};

/* These concern the calling thread, and do not nest. */
void pulse_begin(struct pulse *pulse);
void pulse_end(void);

/* These do nothing for a thread without a pulse. */
void pulse_pause(void);
void pulse_resume(void);

/* For one watchdog; never blocks. False if the thread has been at work on one step since the last call. */
bool pulse_is_lively(struct pulse *pulse);
