/*
 * Which workers read from the kernel. To wake a thread costs more than most requests do, so one worker stays
 * on duty and takes request after request. The others sleep on a bell, which rings for a pending request only
 * while no one is on duty. A worker goes off duty when it finds no work, or is about to be away for long.
 */
#pragma once

#include <stdatomic.h>

#include "util/base.h"

struct duty {
    int bell;    /* an epoll instance */
    int closing; /* an eventfd, which rings the bell for good */
    int fuse_fd;
    uint32_t most_on_duty;
    bool may_poll; /* there is a processor to spare */
    _Atomic uint32_t on_duty;
    atomic_bool closed;
};

int duty_init(struct duty *duty);
int duty_open(struct duty *duty, int fuse_fd);

/* Wakes all sleepers, and lets no one sleep again. */
void duty_close(struct duty *duty);

/* Sleeps until there is a request, and returns on duty. */
void duty_await(struct duty *duty);
void duty_leave(struct duty *duty);

/* For a worker that was away. False if enough others are on duty. */
bool duty_resume(struct duty *duty);

/* For a worker on duty that cannot keep up: lets one more join, if there is a processor for it. */
void duty_call_for_help(struct duty *duty);
