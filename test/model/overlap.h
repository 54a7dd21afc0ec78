/*
 * An fsync or checkpoint that stands still in the middle of its I/O while other actions go on. It has a
 * thread of its own, but only one of the two ever runs, so a seed still replays the run.
 */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "test/model/action.h"

struct overlap {
    struct action action;
    struct outcome outcome;
    struct fs *fs;
    const struct model *model;
    uint64_t pause_at; /* counts down its writes and flushes */
    bool paused;
    pthread_t thread;
    sem_t stopped;
    sem_t resumed;
};

/* Returns when it has paused, or ended. It also ends as soon as the calling thread has to wait for it. */
void overlap_start(struct overlap *overlap, const struct action *action, struct fs *fs,
                   const struct model *model, uint64_t pause_at);

/* Lets it end, unless it has. */
void overlap_finish(struct overlap *overlap);

/* For the device's observer, on any thread. */
void overlap_note_io(void);
