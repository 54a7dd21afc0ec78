#include "util/process.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

static const char channel_flag[] = "--channel=";

void fd_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

bool fd_wait_readable(int fd, int timeout_ms)
{
    struct pollfd watch = {.fd = fd, .events = POLLIN};
    return TEMP_FAILURE_RETRY(poll(&watch, 1, timeout_ms)) > 0;
}

void fd_silence(int fd)
{
    const int null = open("/dev/null", O_RDWR);
    if (null < 0 || null == fd)
        return;
    dup2(null, fd);
    close(null);
}

struct fd_path fd_path(int fd)
{
    struct fd_path path;
    (void)snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);
    return path;
}

sigset_t process_stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    return signals;
}

/* Not fork(): that would write-protect the memory of a daemon that is serving. */
static int spawn_with_channel(int binary_fd, const char *name, int channel, pid_t *pid)
{
    char flag[32];
    (void)snprintf(flag, sizeof(flag), "%s%d", channel_flag, channel);
    char *const arguments[] = {(char *)name, flag, NULL};
    const sigset_t blocked = process_stop_signals();

    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &blocked);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    /* Onto itself: that clears close-on-exec, in the child alone. */
    int number = posix_spawn_file_actions_adddup2(&actions, channel, channel);
    if (number == 0)
        number = posix_spawn(pid, fd_path(binary_fd).text, &actions, &attributes, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return -number;
}

int process_spawn(int binary_fd, const char *name, pid_t *pid, int *channel)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return -errno;
    const int result = spawn_with_channel(binary_fd, name, ends[1], pid);
    close(ends[1]);
    if (result != 0)
        fd_close(&ends[0]);
    *channel = ends[0];
    return result;
}

int process_accept_channel(int argc, char **argv)
{
    if (argc != 2 || strncmp(argv[1], channel_flag, strlen(channel_flag)) != 0)
        return -1;
    char *end;
    const long channel = strtol(argv[1] + strlen(channel_flag), &end, 10);
    if (*end != '\0' || channel <= STDERR_FILENO || channel > INT_MAX ||
        fcntl((int)channel, F_SETFD, FD_CLOEXEC) != 0)
        return -1;
    /* The kernel has named this process after the number of the descriptor that it was run from. */
    prctl(PR_SET_NAME, argv[0]);
    return (int)channel;
}
