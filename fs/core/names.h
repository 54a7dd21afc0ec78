/* Planners for the operations on names. */
#pragma once

#include "fs/core/op.h"

int plan_lookup(struct op *op);
int plan_create(struct op *op);
int plan_link(struct op *op);
int plan_remove(struct op *op); /* unlink and rmdir */
int plan_rename(struct op *op);
