/*
 * The control socket, by which commands reach a mount's supervisor.
 *
 * Its address is "ananke/MAJOR:MINOR/RANDOM" in the abstract namespace, so it needs no directory, leaves
 * nothing behind, and cannot be taken in advance. Clients find it in /proc/net/unix. Anyone may connect to
 * such an address or make up another, so each side accepts only the mount's owner and root as its peer.
 *
 *   hello   supervisor_pid connected    the supervisor's greeting; the client then sends requests
 *   done    a result [a file]           the answer to each
 *   ended   a result                    to every client: the mount is over and the target is free
 */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "plog/handover.h"
#include "supervisor/mount_table.h"
#include "util/message.h"

#define CONTROL_HELLO "hello"
#define CONTROL_ENDED "ended"

/* Requests, beside those that plog/handover.h passes on to the daemon. */
#define CONTROL_STATUS "status"
#define CONTROL_RESTART "restart"
#define CONTROL_AWAIT_END "await_end" /* answered, with -EBUSY, only if the kernel still has the mount */

/* Returns a listening socket that never blocks, or a negative errno. */
int control_listen(dev_t device);

/* Returns the connection of the next client, -EACCES after turning a stranger away, or -EAGAIN. */
int control_accept(int listener, pid_t *pid);

struct control {
    int socket;
    int supervisor; /* a pidfd, or -1 if it is out of sight in another PID namespace */
    uid_t owner;
    struct sockaddr_un address;
    socklen_t address_bytes;
};

/* -ESRCH if the mount has no supervisor. */
int control_connect(const struct mount_entry *mount, struct control *control, struct error *error);

/* Connects to the same socket again, which a new supervisor may have inherited. */
int control_reconnect(struct control *control);
void control_close(struct control *control);
