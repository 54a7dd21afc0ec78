#include "fs/daemon/link.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "plog/handover.h"
#include "util/process.h"

/* Preparing maps all of the region and opens the device, which may be slow without being stuck. */
#define PREPARE_PATIENCE_NS (60 * NS_PER_SECOND)

enum {
    ADOPTION_PATIENCE_MS = 500,
};

static void answer_ping(struct link *link)
{
    struct server *server = link->server;
    const bool lively =
        server ? server_is_lively(server) : monotonic_ns() - link->started_ns < PREPARE_PATIENCE_NS;
    struct message pong;
    message_init(&pong, HANDOVER_PONG);
    message_add_number(&pong, "lively", lively);
    (void)message_send(link->channel, &pong);
}

/* The listening socket outlives the supervisor, so the connection waits there for the next one. */
static int ask_to_rejoin(const struct link *link)
{
    struct sockaddr_un address;
    socklen_t address_bytes = sizeof(address);
    if (getsockname(link->kept.fds[KEPT_LISTENER], (struct sockaddr *)&address, &address_bytes) != 0)
        return -1;
    struct message rejoin;
    message_init(&rejoin, HANDOVER_REJOIN);
    message_add_number(&rejoin, "serving", link->serving);
    int connection = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (connection >= 0 && (connect(connection, (struct sockaddr *)&address, address_bytes) != 0 ||
                            message_send(connection, &rejoin) != 0))
        fd_close(&connection);
    return connection;
}

static void start_supervisor(const struct link *link)
{
    pid_t pid;
    int channel;
    const int result = process_spawn(link->kept.fds[KEPT_SUPERVISOR_BINARY], "ananke", &pid, &channel);
    if (result != 0) {
        log_line(LOG_ERR, "cannot start a new supervisor: %s; trying again", strerror(-result));
        return;
    }
    (void)message_send(channel, &link->kept);
    close(channel);
}

/* -EAGAIN while no supervisor has answered, -EPIPE if one died on the way. */
static int await_adoption(int connection)
{
    struct message answer;
    int result;
    do {
        result = message_receive(connection, &answer, ADOPTION_PATIENCE_MS);
        message_close_fds(&answer);
        if (message_is(&answer, HANDOVER_DISMISSED))
            _exit(EXIT_SUCCESS);
    } while (result == 0 && !message_is(&answer, HANDOVER_ADOPTED));
    return result;
}

static void replace_supervisor(struct link *link)
{
    /* Nothing is mounted yet, or this process was never part of the mount. */
    if (link->kept.fd_count <= KEPT_LISTENER)
        _exit(EXIT_FAILURE);

    int connection = -1;
    for (;;) {
        if (connection < 0)
            connection = ask_to_rejoin(link);
        start_supervisor(link);
        const int result = await_adoption(connection);
        if (result == 0)
            break;
        if (result == -EPIPE)
            fd_close(&connection);
    }
    dup3(connection, link->channel, O_CLOEXEC);
    close(connection);
}

static void obey(struct link *link, struct message *order)
{
    if (message_is(order, HANDOVER_KEEP)) {
        message_close_fds(&link->kept);
        link->kept = *order;
        return;
    }
    if (message_is(order, HANDOVER_PING))
        answer_ping(link);
    else
        (void)message_send(link->orders_in, order);
    message_close_fds(order);
}

static void *keep_link(void *context)
{
    struct link *link = context;
    for (;;) {
        struct message order;
        const int result = message_receive(link->channel, &order, MESSAGE_WAIT_FOR_EVER);
        if (result == 0)
            obey(link, &order);
        else if (result == -EPIPE)
            replace_supervisor(link);
    }
    return NULL;
}

int link_start(struct link *link, int channel)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return -errno;
    *link = (struct link){
        .channel = channel, .orders = ends[0], .orders_in = ends[1], .started_ns = monotonic_ns()};

    /* The supervisors that this process starts leave no zombies. */
    const struct sigaction no_zombies = {.sa_handler = SIG_DFL, .sa_flags = SA_NOCLDWAIT};
    sigaction(SIGCHLD, &no_zombies, NULL);

    pthread_t thread;
    const int number = pthread_create(&thread, NULL, keep_link, link);
    if (number == 0)
        pthread_detach(thread);
    return -number;
}
