/* The thread that commits on a timer, and early enough that writers seldom wait for room. */
#pragma once

#include "fs/core/core.h"

void background_init(struct background *background);

/* Call without the guard. It does nothing unless the thread is running. */
void background_stop(struct fs *fs);

/* Something was logged or committed, so there may be work. */
void background_nudge(struct fs *fs);
