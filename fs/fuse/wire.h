/* The few messages to the kernel that libfuse has no call for. */
#pragma once

#include <linux/fuse.h>

#include "util/options.h"

/* The version of the protocol that every mount speaks, so that a successor need not be told. */
#define WIRE_MINOR_VERSION 33

/* Whether a request that was read still awaits its answer. */
bool wire_is_waiting(int fuse_fd, uint64_t unique);

/* Answers with an error, by the shortest way there is. */
void wire_fail(int fuse_fd, uint64_t unique, int result);

/* Fills in the answer to INIT. -EPROTO, and a log line, if the kernel is too old. */
int wire_negotiate(const struct fuse_init_in *offer, const struct fs_options *options,
                   struct fuse_init_out *answer);
