/*
 * Messages between processes, one to a packet of a SOCK_SEQPACKET socket.
 *
 *   verb NUL  key=value NUL  key=value NUL ...      and up to MESSAGE_MAX_FDS descriptors
 *
 * It is all text, so that programs of different ages understand each other: a reader skips the verbs and keys
 * that it does not know, and finds a missing key empty. No call here allocates.
 */
#pragma once

#include "util/log.h"

enum {
    MESSAGE_MAX_BYTES = 16384,
    MESSAGE_MAX_FDS = 16,
};

struct message {
    uint32_t bytes;
    uint32_t fd_count;
    int fds[MESSAGE_MAX_FDS];
    char text[MESSAGE_MAX_BYTES];
};

/* ---- Writing ---- */

void message_init(struct message *message, const char *verb);

/* A value that does not fit is cut short. */
void message_add_text(struct message *message, const char *key, const char *value);
void message_add_number(struct message *message, const char *key, uint64_t value);

/* The caller keeps `fd`. A negative one is left out. */
void message_add_fd(struct message *message, int fd);

/* The outcome of a call: 0, or a negative errno and its explanation. */
void message_add_result(struct message *message, int code, const struct error *error);

/* These never wait and never raise SIGPIPE. */
int message_send(int socket, const struct message *message);
int message_send_verb(int socket, const char *verb);
int message_send_result(int socket, const char *verb, int code, const struct error *error);

/* ---- Reading ---- */

enum {
    MESSAGE_WAIT_FOR_EVER = -1,
};

/*
 * -EAGAIN if nothing came in time; -EPIPE once the peer is gone and all that it sent has been read. The
 * descriptors that arrive are close-on-exec and the caller's to close.
 */
int message_receive(int socket, struct message *message, int timeout_ms);

bool message_is(const struct message *message, const char *verb);
const char *message_text(const struct message *message, const char *key);
uint64_t message_number(const struct message *message, const char *key);
int message_result(const struct message *message, struct error *error);

/* Takes a descriptor out of the message, so that message_close_fds() spares it. -1 if there is none. */
int message_take_fd(struct message *message, uint32_t index);
void message_close_fds(struct message *message);
