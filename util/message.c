#include "util/message.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "util/process.h"

enum {
    MAX_ERRNO = 4095,
};

union fd_space {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(MESSAGE_MAX_FDS * sizeof(int))];
};

static void append(struct message *message, const char *text)
{
    const size_t bytes = min_u64(strlen(text), MESSAGE_MAX_BYTES - 1 - message->bytes);
    memcpy(message->text + message->bytes, text, bytes);
    message->bytes += bytes;
    message->text[message->bytes] = '\0';
}

/* Keeps the NUL that append() left. In a full message, the last byte stays a NUL of its own. */
static void end_field(struct message *message)
{
    if (message->bytes < MESSAGE_MAX_BYTES - 1)
        message->bytes++;
}

void message_init(struct message *message, const char *verb)
{
    message->bytes = 0;
    message->fd_count = 0;
    append(message, verb);
    end_field(message);
}

void message_add_text(struct message *message, const char *key, const char *value)
{
    append(message, key);
    append(message, "=");
    append(message, value);
    end_field(message);
}

void message_add_number(struct message *message, const char *key, uint64_t value)
{
    char digits[24];
    (void)snprintf(digits, sizeof(digits), "%" PRIu64, value);
    message_add_text(message, key, digits);
}

void message_add_fd(struct message *message, int fd)
{
    assert(message->fd_count < MESSAGE_MAX_FDS);
    if (fd >= 0)
        message->fds[message->fd_count++] = fd;
}

void message_add_result(struct message *message, int code, const struct error *error)
{
    if (code == 0)
        return;
    message_add_number(message, "errno", (uint64_t)-code);
    message_add_text(message, "error", error->text);
}

int message_send(int socket, const struct message *message)
{
    union fd_space space = {.bytes = {0}};
    struct iovec text = {.iov_base = (void *)message->text, .iov_len = message->bytes};
    struct msghdr packet = {.msg_iov = &text, .msg_iovlen = 1};
    if (message->fd_count > 0) {
        const size_t fd_bytes = message->fd_count * sizeof(int);
        packet.msg_control = &space;
        packet.msg_controllen = CMSG_SPACE(fd_bytes);
        space.header.cmsg_len = CMSG_LEN(fd_bytes);
        space.header.cmsg_level = SOL_SOCKET;
        space.header.cmsg_type = SCM_RIGHTS;
        memcpy(space.bytes + CMSG_LEN(0), message->fds, fd_bytes);
    }
    return sendmsg(socket, &packet, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -errno : 0;
}

int message_send_verb(int socket, const char *verb)
{
    return message_send_result(socket, verb, 0, NULL);
}

int message_send_result(int socket, const char *verb, int code, const struct error *error)
{
    struct message message;
    message_init(&message, verb);
    message_add_result(&message, code, error);
    return message_send(socket, &message);
}

static int receive_now(int socket, struct message *message)
{
    union fd_space space;
    struct iovec text = {.iov_base = message->text, .iov_len = MESSAGE_MAX_BYTES - 1};
    struct msghdr packet = {
        .msg_iov = &text, .msg_iovlen = 1, .msg_control = &space, .msg_controllen = sizeof(space)};
    ssize_t bytes = recvmsg(socket, &packet, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    /* A peer that died with unread mail is reported ahead of its last words. */
    if (bytes < 0 && errno == ECONNRESET)
        bytes = recvmsg(socket, &packet, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (bytes < 0)
        return errno == EAGAIN ? -EAGAIN : -EPIPE;

    const struct cmsghdr *header = CMSG_FIRSTHDR(&packet);
    if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS) {
        message->fd_count = (header->cmsg_len - CMSG_LEN(0)) / sizeof(int);
        memcpy(message->fds, space.bytes + CMSG_LEN(0), message->fd_count * sizeof(int));
    }
    message->bytes = bytes;
    message->text[bytes] = '\0';
    if (bytes == 0)
        message_close_fds(message);
    return bytes == 0 ? -EPIPE : 0;
}

int message_receive(int socket, struct message *message, int timeout_ms)
{
    message_init(message, "");
    if (timeout_ms != 0 && !fd_wait_readable(socket, timeout_ms))
        return -EAGAIN;
    return receive_now(socket, message);
}

bool message_is(const struct message *message, const char *verb)
{
    return strcmp(message->text, verb) == 0;
}

const char *message_text(const struct message *message, const char *key)
{
    const size_t key_bytes = strlen(key);
    const char *end = message->text + message->bytes;
    for (const char *field = message->text; field < end; field += strlen(field) + 1) {
        if (strncmp(field, key, key_bytes) == 0 && field[key_bytes] == '=')
            return field + key_bytes + 1;
    }
    return "";
}

uint64_t message_number(const struct message *message, const char *key)
{
    return strtoull(message_text(message, key), NULL, 10);
}

int message_result(const struct message *message, struct error *error)
{
    const int number = (int)min_u64(message_number(message, "errno"), MAX_ERRNO);
    return number == 0 ? 0 : error_set(error, -number, "%s", message_text(message, "error"));
}

int message_take_fd(struct message *message, uint32_t index)
{
    if (index >= message->fd_count)
        return -1;
    const int fd = message->fds[index];
    message->fds[index] = -1;
    return fd;
}

void message_close_fds(struct message *message)
{
    for (uint32_t i = 0; i < message->fd_count; i++)
        fd_close(&message->fds[i]);
    message->fd_count = 0;
}
