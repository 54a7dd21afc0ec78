#include <string.h>
#include <unistd.h>

#include "supervisor/control.h"
#include "supervisor/kernel.h"
#include "supervisor/supervisor.h"
#include "util/process.h"

struct client *clients_free_place(struct supervisor *supervisor)
{
    for (size_t i = 0; i < MAX_CLIENTS; i++) {
        if (supervisor->clients[i].socket < 0)
            return &supervisor->clients[i];
    }
    return NULL;
}

void clients_accept(struct supervisor *supervisor)
{
    struct client *client = clients_free_place(supervisor);
    pid_t pid;
    const int socket = control_accept(supervisor->held[HELD_LISTENER], &pid);
    if (socket < 0)
        return;
    *client = (struct client){.socket = socket, .pid = pid};
    struct message hello;
    message_init(&hello, CONTROL_HELLO);
    message_add_number(&hello, "supervisor_pid", (uint64_t)getpid());
    message_add_number(&hello, "connected", kernel_is_connected(supervisor->held[HELD_FUSE]));
    (void)message_send(socket, &hello);
}

static void hang_up(struct client *client)
{
    fd_close(&client->socket);
    client->wish = WISH_NOTHING;
}

static void refuse(const struct client *client, int code, const char *cause)
{
    struct error error;
    (void)message_send_result(client->socket, HANDOVER_DONE, error_set(&error, code, "%s", cause), &error);
}

static void send_status(const struct supervisor *supervisor, const struct client *client)
{
    const int report = report_status(supervisor);
    if (report < 0) {
        refuse(client, report, strerror(-report));
        return;
    }
    struct message done;
    message_init(&done, HANDOVER_DONE);
    message_add_number(&done, "read_only", supervisor->ledger->options.fs.read_only);
    message_add_fd(&done, report);
    (void)message_send(client->socket, &done);
    close(report);
}

/* The daemon gets the connection. If it is absent or dies, the client sees that close, and retries. */
static void pass_to_daemon(const struct supervisor *supervisor, struct client *client,
                           struct message *request)
{
    message_add_fd(request, client->socket);
    (void)message_send(supervisor->children[ROLE_DAEMON].channel, request);
    hang_up(client);
}

/* A daemon that was caught in mid-recovery is replaced: there is no telling which orders reached it. */
static void readmit(struct supervisor *supervisor, struct client *client, const struct message *request)
{
    struct child *daemon = &supervisor->children[ROLE_DAEMON];
    if (daemon->stage == STAGE_ABSENT || daemon->identity.pid != client->pid || daemon->channel >= 0) {
        (void)message_send_verb(client->socket, HANDOVER_DISMISSED);
    } else if (message_number(request, "serving") == 0) {
        child_kill(daemon, false, "its supervisor died during a handover");
    } else {
        (void)message_send_verb(client->socket, HANDOVER_ADOPTED);
        daemon->channel = client->socket;
        client->socket = -1;
    }
    hang_up(client);
}

static void handle(struct supervisor *supervisor, struct client *client, struct message *request)
{
    if (message_is(request, CONTROL_STATUS)) {
        send_status(supervisor, client);
    } else if (message_is(request, CONTROL_RESTART)) {
        client->wish = WISH_NEXT_RESTART;
    } else if (message_is(request, CONTROL_AWAIT_END)) {
        if (kernel_is_connected(supervisor->held[HELD_FUSE]))
            refuse(client, -EBUSY, "still mounted");
    } else if (message_is(request, HANDOVER_PLOG) || message_is(request, HANDOVER_GROW) ||
               message_is(request, HANDOVER_SYNC)) {
        pass_to_daemon(supervisor, client, request);
    } else if (message_is(request, HANDOVER_REJOIN)) {
        readmit(supervisor, client, request);
    } else {
        refuse(client, -EOPNOTSUPP,
               "the mount's supervisor is too old for this command; mount the volume again");
    }
}

void clients_listen(struct supervisor *supervisor, struct client *client)
{
    struct message request;
    const int result = message_receive(client->socket, &request, 0);
    message_close_fds(&request);
    if (result == 0)
        handle(supervisor, client, &request);
    else if (result == -EPIPE)
        hang_up(client);
}

bool clients_change_wish(struct supervisor *supervisor, enum wish from, enum wish to)
{
    bool found = false;
    for (size_t i = 0; i < MAX_CLIENTS; i++) {
        if (supervisor->clients[i].wish == from) {
            supervisor->clients[i].wish = to;
            found = true;
        }
    }
    return found;
}

void clients_answer(struct supervisor *supervisor, enum wish wish, int code, const struct error *error)
{
    for (size_t i = 0; i < MAX_CLIENTS; i++) {
        if (supervisor->clients[i].wish == wish)
            (void)message_send_result(supervisor->clients[i].socket, HANDOVER_DONE, code, error);
    }
    (void)clients_change_wish(supervisor, wish, WISH_NOTHING);
}

void clients_announce_end(struct supervisor *supervisor, int code, const struct error *error)
{
    for (size_t i = 0; i < MAX_CLIENTS; i++) {
        if (supervisor->clients[i].socket >= 0)
            (void)message_send_result(supervisor->clients[i].socket, CONTROL_ENDED, code, error);
    }
}
