/*
 * The daemon's link to its supervisor (plog/handover.h), and the thread that keeps it.
 *
 * That thread never calls into the filesystem to do work, so it can always answer the watchdog, and start a
 * new supervisor when the old one dies. Every other order it passes on to the main thread, in sequence.
 */
#pragma once

#include <stdatomic.h>

#include "fs/fuse/server.h"
#include "util/message.h"

struct link {
    int channel; /* any thread may send on it; the number stays the same under a new supervisor */
    int orders;  /* the main thread reads it */
    struct server *_Atomic server; /* set by the main thread once it is prepared */
    _Atomic bool serving;

    /* The link's thread alone uses these. */
    int orders_in;
    uint64_t started_ns;
    struct message kept;
};

/* `link` must last as long as the process. */
int link_start(struct link *link, int channel);
