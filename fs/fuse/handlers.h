/* Handlers turn the requests that libfuse decodes into calls on the core. This is what they share. */
#pragma once

#define FUSE_USE_VERSION 314

#include <fuse_lowlevel.h>

#include "fs/fuse/session.h"

/* Every change passes through this one kernel, so what it has cached stays true. */
#define CACHE_SECONDS 1e9

void handlers_add_attributes(struct fuse_lowlevel_ops *ops);
void handlers_add_names(struct fuse_lowlevel_ops *ops);
void handlers_add_content(struct fuse_lowlevel_ops *ops);
void handlers_add_xattrs(struct fuse_lowlevel_ops *ops);

int handle_setxattr(struct session *session, const struct fuse_setxattr_in *raw);

static inline struct session *session_of(fuse_req_t req)
{
    return fuse_req_userdata(req);
}

static inline struct fs *fs_of(fuse_req_t req)
{
    return session_of(req)->fs;
}

/* For the flags that libfuse does not pass on. */
static inline const void *raw_body(fuse_req_t req)
{
    return session_of(req)->slot.request + 1;
}

static inline uint32_t flag_if(bool condition, uint32_t flag)
{
    return condition ? flag : 0;
}

struct stat stat_of(const struct fs_stat *stat);

/* `result` is 0 or a negative errno. */
void reply_result(fuse_req_t req, int result);
void reply_bytes(fuse_req_t req, int result, const void *bytes, size_t count);

/* Executes a request whose answer is its result alone. */
void run_for_result(fuse_req_t req, struct fs_request *request);
