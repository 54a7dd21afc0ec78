/*
 * The operations that change a file's bytes or size. Each runs its whole request.
 *
 * A truncate or fallocate of a long range is logged in steps, so that the cost of any one entry, and so the
 * time for which it holds the guard, is bounded. Steps are idempotent: after a crash the request starts over.
 */
#pragma once

#include "fs/core/op.h"

int content_write(struct op *op);
int content_truncate(struct op *op); /* a setattr with a size */
int content_fallocate(struct op *op);
