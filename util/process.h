/* Descriptors, and starting the programs of a mount. */
#pragma once

#include <signal.h>
#include <sys/types.h>

#include "util/base.h"

/* Closes `*fd` unless it is negative, and leaves it -1. */
void fd_close(int *fd);

/* Whether `fd` became readable, or hung up, within the time. A negative time is no limit. */
bool fd_wait_readable(int fd, int timeout_ms);

/* Points one of the three standard descriptors at /dev/null. */
void fd_silence(int fd);

struct fd_path {
    char text[32];
};

/* A path to the file that `fd` is open on, whatever has become of its name. */
struct fd_path fd_path(int fd);

/* The signals that ask a process to stop. A mount's processes block them and read a signalfd. */
sigset_t process_stop_signals(void);

/*
 * Runs the program that `binary_fd` is open on as `name --channel=N`, where N is one end of a new message
 * socket. `*channel` is the other end. The child has this environment, and the stop signals blocked.
 */
int process_spawn(int binary_fd, const char *name, pid_t *pid, int *channel);

/* The other side: the channel named in the arguments, or -1 if they are of any other form. */
int process_accept_channel(int argc, char **argv);
