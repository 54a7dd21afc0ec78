#include "supervisor/control.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/random.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "util/escape.h"
#include "util/process.h"

#define ADDRESS_PREFIX "ananke/%u:%u/"

enum {
    GREETING_PATIENCE_MS = 10000,
    /* A mount appears just before its socket, and a listing can skip a line while others change. */
    SEARCHES = 10,
    SEARCH_PAUSE_US = 30000,
};

static socklen_t make_address(const char *name, struct sockaddr_un *address)
{
    const size_t bytes = min_u64(strlen(name), sizeof(address->sun_path) - 1);
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    memcpy(address->sun_path + 1, name, bytes);
    return offsetof(struct sockaddr_un, sun_path) + 1 + bytes;
}

static int open_socket(void)
{
    return socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

static bool peer_is_trusted(int connection, uid_t owner, pid_t *pid)
{
    struct ucred peer;
    socklen_t bytes = sizeof(peer);
    if (getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &bytes) != 0)
        return false;
    if (pid)
        *pid = peer.pid;
    return peer.uid == owner || peer.uid == 0;
}

int control_listen(dev_t device)
{
    uint64_t nonce;
    if (getrandom(&nonce, sizeof(nonce), 0) != sizeof(nonce))
        return -errno;
    char name[64];
    (void)snprintf(name, sizeof(name), ADDRESS_PREFIX "%016" PRIx64, major(device), minor(device), nonce);
    struct sockaddr_un address;
    const socklen_t address_bytes = make_address(name, &address);

    int listener = open_socket();
    if (listener >= 0 && bind(listener, (struct sockaddr *)&address, address_bytes) == 0 &&
        listen(listener, SOMAXCONN) == 0)
        return listener;
    const int result = -errno;
    fd_close(&listener);
    return result;
}

int control_accept(int listener, pid_t *pid)
{
    const int connection = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (connection < 0)
        return -EAGAIN;
    if (peer_is_trusted(connection, geteuid(), pid))
        return connection;
    close(connection);
    return -EACCES;
}

void control_close(struct control *control)
{
    fd_close(&control->socket);
    fd_close(&control->supervisor);
}

/* `*connected` is false for the supervisor of a mount that is gone, whose number another may have now. */
static int dial(struct control *control, bool *connected)
{
    control->socket = open_socket();
    if (control->socket < 0 ||
        connect(control->socket, (struct sockaddr *)&control->address, control->address_bytes) != 0 ||
        !peer_is_trusted(control->socket, control->owner, NULL))
        return -ESRCH;
    struct message hello;
    const int result = message_receive(control->socket, &hello, GREETING_PATIENCE_MS);
    message_close_fds(&hello);
    if (result != 0)
        return result == -EAGAIN ? -ETIMEDOUT : -ESRCH;
    *connected = message_number(&hello, "connected") != 0;
    control->supervisor = pidfd_open((pid_t)message_number(&hello, "supervisor_pid"), 0);
    return 0;
}

int control_reconnect(struct control *control)
{
    control_close(control);
    bool connected;
    return dial(control, &connected);
}

/* Prefers a supervisor that is still connected, and settles for one that is ending. */
static int search(const struct mount_entry *mount, struct control *control)
{
    FILE *sockets = fopen("/proc/net/unix", "re");
    if (!sockets)
        return -ESRCH;
    char prefix[64];
    (void)snprintf(prefix, sizeof(prefix), " @" ADDRESS_PREFIX, major(mount->device), minor(mount->device));
    int result = -ESRCH;
    bool connected = false;
    char line[512];
    while (!connected && result != -ETIMEDOUT && fgets(line, sizeof(line), sockets)) {
        line[strcspn(line, "\n")] = '\0';
        const char *name = strstr(line, prefix);
        if (!name)
            continue;
        struct control candidate = {.socket = -1, .supervisor = -1, .owner = mount->owner};
        candidate.address_bytes = make_address(name + strlen(" @"), &candidate.address);
        const int outcome = dial(&candidate, &connected);
        if (outcome != -ESRCH)
            result = outcome;
        if (outcome == 0) {
            control_close(control);
            *control = candidate;
        } else {
            control_close(&candidate);
        }
    }
    (void)fclose(sockets);
    return result;
}

int control_connect(const struct mount_entry *mount, struct control *control, struct error *error)
{
    *control = (struct control){.socket = -1, .supervisor = -1};
    if (geteuid() != 0 && geteuid() != mount->owner)
        return error_set(error, -EACCES,
                         "%s: permission denied: user %u mounted it; run this as that user or root",
                         escape(mount->dir).text, mount->owner);
    int result = search(mount, control);
    for (int i = 1; i < SEARCHES && result == -ESRCH; i++) {
        usleep(SEARCH_PAUSE_US);
        result = search(mount, control);
    }
    if (result == 0)
        return 0;
    control_close(control);
    if (result == -ETIMEDOUT)
        return error_set(error, result,
                         "%s: the supervisor does not answer; kill it, and a new one takes over",
                         escape(mount->dir).text);
    return error_set(error, result,
                     "%s: no supervisor: the mount has failed (the system log says why; unmount it and mount "
                     "again), or was made in another network namespace",
                     escape(mount->dir).text);
}
