#include "supervisor/child.h"

#include <stdio.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/wait.h>

#include "plog/handover.h"
#include "util/process.h"

int child_spawn(struct child *child, int binary_fd)
{
    *child = NO_CHILD;
    pid_t pid;
    int result = process_spawn(binary_fd, "ananked", &pid, &child->channel);
    if (result != 0)
        return result;
    child->pidfd = pidfd_open(pid, 0);
    if (child->pidfd < 0) {
        result = -errno;
        kill(pid, SIGKILL);
        waitpid(pid, NULL, 0);
        fd_close(&child->channel);
        return result;
    }
    child->identity = identity_of(pid);
    child->stage = STAGE_STARTED;
    return 0;
}

bool child_inherit(struct child *child, struct identity identity)
{
    *child = NO_CHILD;
    child->pidfd = identity_open(identity);
    if (child->pidfd < 0)
        return false;
    child->identity = identity;
    child->stage = STAGE_SERVING;
    return true;
}

static bool cause_is_known(const struct child *child)
{
    return child->death.error.text[0] != '\0';
}

static void note_signal(struct child *child, int number, bool fault)
{
    if (cause_is_known(child))
        return;
    child->death.signal = number;
    child->death.fault = fault;
    const char *name = sigabbrev_np(number);
    const char *verb = fault ? "crashed with" : "killed by";
    if (name)
        error_set(&child->death.error, 0, "%s SIG%s", verb, name);
    else
        error_set(&child->death.error, 0, "%s signal %d", verb, number);
}

static void note_ready(struct child *child, const struct message *message)
{
    if (message_number(message, "version") != HANDOVER_VERSION) {
        child_kill(child, true, "it speaks another version of the handover protocol");
        return;
    }
    (void)snprintf(child->backend, sizeof(child->backend), "%s", message_text(message, "backend"));
    (void)snprintf(child->release, sizeof(child->release), "%s", message_text(message, "release"));
    child->stage = STAGE_READY;
}

static void note_recovered(struct child *child, const struct message *message)
{
    child->replay = (struct replay_figures){
        .acted = message_number(message, "acted"),
        .modified = message_number(message, "modified"),
        .ignored = message_number(message, "ignored"),
        .journal_records = message_number(message, "journal_records"),
        .fence_ns = message_number(message, "fence_ns"),
        .journal_ns = message_number(message, "journal_ns"),
        .replay_ns = message_number(message, "replay_ns"),
    };
    child->stage = STAGE_RECOVERED;
}

static void note_result(struct child *child, const struct message *message)
{
    child->death.code = message_result(message, &child->death.error);
    child->death.explained = child->death.code != 0;
    child->death.fault = child->death.code != 0;
}

static void note(struct child *child, const struct message *message)
{
    if (message_is(message, HANDOVER_PONG) && message_number(message, "lively") != 0) {
        child->unanswered_pings = 0;
    } else if (message_is(message, HANDOVER_READY)) {
        note_ready(child, message);
    } else if (message_is(message, HANDOVER_RECOVERED)) {
        note_recovered(child, message);
    } else if (message_is(message, HANDOVER_SERVING)) {
        child->stage = STAGE_SERVING;
    } else if (message_is(message, HANDOVER_FINISHING)) {
        child->stage = STAGE_FINISHING;
    } else if (message_is(message, HANDOVER_FINISHED)) {
        note_result(child, message);
        child->stage = STAGE_FINISHED;
    } else if (message_is(message, HANDOVER_FAILED)) {
        note_result(child, message);
    } else if (message_is(message, HANDOVER_DYING)) {
        note_signal(child, (int)(message_number(message, "signal") % NSIG),
                    message_number(message, "outside") == 0);
    }
}

int child_listen(struct child *child, int timeout_ms)
{
    if (child->channel < 0)
        return -EPIPE;
    struct message message;
    const int result = message_receive(child->channel, &message, timeout_ms);
    message_close_fds(&message);
    if (result == 0)
        note(child, &message);
    else if (result == -EPIPE)
        fd_close(&child->channel);
    return result;
}

void child_expect_death(struct child *child, bool fault, const char *reason)
{
    if (cause_is_known(child))
        return;
    child->death.fault = fault;
    error_set(&child->death.error, 0, "%s", reason);
}

void child_kill(struct child *child, bool fault, const char *reason)
{
    child_expect_death(child, fault, reason);
    (void)pidfd_send_signal(child->pidfd, SIGKILL, NULL, 0);
}

static bool is_fault_signal(int number)
{
    static const int fault_signals[] = FAULT_SIGNALS;
    for (size_t i = 0; i < ARRAY_COUNT(fault_signals); i++) {
        if (fault_signals[i] == number)
            return true;
    }
    return false;
}

/* Only its parent learns how a process ended. A fault would have left last words, so none is assumed. */
static void note_exit(struct child *child)
{
    siginfo_t end = {0};
    const bool is_ours = waitid(P_PIDFD, child->pidfd, &end, WEXITED) == 0;
    if (cause_is_known(child))
        return;
    if (!is_ours) {
        error_set(&child->death.error, 0, "killed");
    } else if (end.si_code == CLD_EXITED) {
        child->death.fault = true;
        error_set(&child->death.error, 0, "exited with status %d", end.si_status);
    } else {
        note_signal(child, end.si_status, is_fault_signal(end.si_status));
    }
}

void child_bury(struct child *child)
{
    (void)fd_wait_readable(child->pidfd, MESSAGE_WAIT_FOR_EVER);
    while (child_listen(child, 0) == 0)
        continue;
    note_exit(child);
    fd_close(&child->channel);
    fd_close(&child->pidfd);
}

void child_discard(struct child *child)
{
    if (child->pidfd >= 0) {
        child_kill(child, false, "dismissed");
        child_bury(child);
    }
    *child = NO_CHILD;
}
