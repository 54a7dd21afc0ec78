/*
 * What a power loss may leave:
 *
 *   1. All metadata is as it was after one step, no earlier than the last fsync. So names change in order.
 *   2. Each file's content is as it was after one step, no later than that and no earlier than its own last
 *      fsync. So no file shows another's bytes, or a part of a write.
 *   3. If a file's rename over another, or its truncation to nothing, is there, so is its content until then.
 *   4. A truncate or fallocate may be done in part.
 */
#pragma once

#include "test/model/compare.h"

/* Finds those steps for a volume that was mounted after a power loss, and takes the model back to them. */
int model_roll_back(struct model *model, struct fs *fs, struct error *error);
