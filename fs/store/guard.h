/*
 * The one lock over the filesystem's memory. It is never held while waiting for the device: whoever must wait
 * steps out, and finds afterwards that anything may have changed, and that pointers to items are stale.
 */
#pragma once

#include <pthread.h>

#include "util/pulse.h"

struct guard {
    pthread_mutex_t mutex;
    uint64_t absences; /* unchanged across a stretch of code only if that code ran without stepping out */
    void (*wait_hook)(void *context);
    void *wait_context;
};

#define GUARD_INITIALIZER ((struct guard){.mutex = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP})

static inline void guard_lock(struct guard *guard)
{
    pthread_mutex_lock(&guard->mutex);
}

static inline void guard_unlock(struct guard *guard)
{
    pthread_mutex_unlock(&guard->mutex);
}

static inline void guard_announce_wait(struct guard *guard)
{
    guard->absences++;
    if (guard->wait_hook)
        guard->wait_hook(guard->wait_context);
}

/* Unlocks in order to wait. Come back with guard_lock(). */
static inline void guard_step_out(struct guard *guard)
{
    guard_announce_wait(guard);
    guard_unlock(guard);
}

static inline void guard_wait(struct guard *guard, pthread_cond_t *condition)
{
    guard_announce_wait(guard);
    pulse_pause();
    pthread_cond_wait(condition, &guard->mutex);
    pulse_resume();
}

/* Within long work: lets a waiting thread in. */
static inline void guard_yield(struct guard *guard)
{
    guard->absences++;
    guard_unlock(guard);
    guard_lock(guard);
}
