/* The Ananke processes behind the volume. The parameter ananke= is the program to ask about them. */
#pragma once

#include "bench/workload/job.h"

struct daemon_status {
    pid_t supervisor_pid;
    pid_t daemon_pid;
    pid_t standby_pid;
    bool standby_ready;
    uint64_t recoveries;
    uint64_t plog_bytes;
    uint64_t commits;
};

struct daemon_status daemon_status(const struct job *job);

/* Waits for a standby, so that a kill meets a mount in its normal state. */
struct daemon_status daemon_await_standby(const struct job *job);

/* Returns once the daemon is dead: any request made afterwards is served by its successor. */
void daemon_kill(const struct daemon_status *status);

/* Fails unless there has been exactly one recovery since `before`. */
void daemon_expect_recovery(const struct job *job, const struct daemon_status *before);
