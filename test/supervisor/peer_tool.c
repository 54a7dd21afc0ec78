/*
 * Stands at either end of the control socket of a test's mount. NAME is an abstract address, without its "@".
 *
 *   peer_tool call NAME   asks for the status, and prints the verb of each message that comes back
 *   peer_tool mock NAME   prints "listening", then greets like a supervisor and prints each request's verb
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "supervisor/control.h"

static void call(int connection)
{
    struct message message;
    (void)message_send_verb(connection, CONTROL_STATUS);
    while (message_receive(connection, &message, MESSAGE_WAIT_FOR_EVER) == 0) {
        puts(message.text);
        if (message_is(&message, HANDOVER_DONE))
            return;
    }
    puts("closed");
}

static _Noreturn void mock(int listener)
{
    puts("listening");
    for (;;) {
        const int connection = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
        struct message message;
        message_init(&message, CONTROL_HELLO);
        message_add_number(&message, "connected", true);
        (void)message_send(connection, &message);
        if (message_receive(connection, &message, MESSAGE_WAIT_FOR_EVER) == 0) {
            puts(message.text);
            (void)message_send_verb(connection, HANDOVER_DONE);
        }
        close(connection);
    }
}

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (argc != 3 || strlen(argv[2]) >= sizeof(address.sun_path))
        errx(EXIT_FAILURE, "usage: call NAME | mock NAME");
    memcpy(address.sun_path + 1, argv[2], strlen(argv[2]));
    const socklen_t bytes = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(argv[2]);
    const int end = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    setlinebuf(stdout);
    if (strcmp(argv[1], "call") == 0 && connect(end, (struct sockaddr *)&address, bytes) == 0)
        call(end);
    else if (strcmp(argv[1], "mock") == 0 && bind(end, (struct sockaddr *)&address, bytes) == 0 &&
             listen(end, SOMAXCONN) == 0)
        mock(end);
    else
        err(EXIT_FAILURE, "%s %s", argv[1], argv[2]);
    return EXIT_SUCCESS;
}
