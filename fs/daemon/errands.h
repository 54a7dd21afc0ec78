/* The commands of `ananke` that need the filesystem: plog, grow, and the commit behind umount and remount. */
#pragma once

#include "fs/fuse/server.h"
#include "util/message.h"

/* Runs the order, if it is one of those, and answers the client whose connection came with it. */
void errand_run(struct server *server, const struct message *order);
