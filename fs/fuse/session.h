/* One worker's conversation with the kernel: it takes the request in the worker's slot to its answer. */
#pragma once

#include "fs/fuse/slot.h"

struct session {
    struct fs *fs;
    const struct fs_options *options;
    int fuse_fd; /* -1 while standing by */
    struct slot slot;
    struct fuse_session *libfuse;
    uint8_t *buffer; /* FS_READ_BUFFER_BYTES, for an answer in the making */
};

int session_init(struct session *session, struct fs *fs, const struct fs_options *options,
                 const struct region *region, uint32_t index);

/* Reads the next request into the slot, without waiting. -EAGAIN if there is none, -ENODEV if unmounted. */
int session_receive(struct session *session);

/* Each of these answers the sealed request, and leaves the slot empty. */
void session_serve(struct session *session);
void session_refuse(struct session *session, int result);

/* Empties the slot, and lets its p-log entry go. */
void session_clear(struct session *session);

static inline struct fs_call session_call(const struct session *session)
{
    return (struct fs_call){session->slot.index, session->slot.seal.header.unique};
}

/* Runs `request` on behalf of the slot's request, exactly once. */
int session_execute(struct session *session, struct fs_request *request, struct fs_answer *answer);
