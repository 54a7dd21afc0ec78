/* Using all of a volume through the core, whatever is on it. Without Check: a failure ends the process. */
#pragma once

#include "fs/fsck/check.h"
#include "test/support/sim_mount.h"

/*
 * Reads each object, changes or deletes some, crashes, and unmounts. `verdict` is fsck's, if it has passed
 * the volume: then no call may show damage that fsck did not, and fsck must pass it again. Otherwise it is
 * NULL, and any call may fail.
 */
void tour_mount(struct sim_mount *mount, const struct check_result *verdict);

/* The same, on a copy of the device. */
void tour_device(struct dev *dev, const struct check_result *verdict);
