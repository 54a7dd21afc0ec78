/* Each request of the protocol, turned into a call on the core. libfuse's user data is the struct session. */
#pragma once

#define FUSE_USE_VERSION 314

#include <fuse_lowlevel.h>

#include "fs/fuse/session.h"

extern const struct fuse_lowlevel_ops handlers;

int handle_setxattr(struct session *session, const struct fuse_setxattr_in *raw);
