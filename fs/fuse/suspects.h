/*
 * Finding a request that kills the daemon. When a daemon dies by its own fault, every request in its slots is
 * a suspect. The successor runs them one by one with nothing else going on, so that another such death has
 * only one possible cause. A kill from outside is never held against a request.
 */
#pragma once

#include "fs/fuse/worker.h"

#define SUSPECT_MAX_STRIKES 3

/* Counts a strike against the leftover that was running alone. True if the leftovers must go on trial. */
bool suspects_charge(struct worker *workers, uint32_t count, bool after_fault);

/* Finishes all leftovers, one at a time. One that has too many strikes gets EIO instead. */
void suspects_try(struct worker *workers, uint32_t count);
