/*
 * A live upgrade is a handover whose successor comes from the binary that is installed now. The old daemon
 * serves until that candidate is ready, and the old binary is given up only when the candidate has served.
 */
#include <fcntl.h>
#include <string.h>

#include "supervisor/supervisor.h"
#include "util/escape.h"
#include "util/process.h"

#define PREPARE_PATIENCE_NS (60 * NS_PER_SECOND)
#define RETIRE_PATIENCE_NS NS_PER_SECOND

static const char restart_reason[] = "restart";

int restart_open_binary(const char *path, struct error *error)
{
    const int fd = open(path, O_PATH | O_CLOEXEC);
    if (fd < 0)
        return error_set(error, -errno, "%s: %s; install it beside the ananke program", escape(path).text,
                         strerror(errno));
    return fd;
}

static void conclude(struct supervisor *supervisor, int code, const struct error *error)
{
    fd_close(&supervisor->restart.binary);
    supervisor->restart.step = RESTART_NONE;
    clients_answer(supervisor, WISH_RESTART, code, error);
}

static void fail(struct supervisor *supervisor, const char *cause)
{
    const struct ledger *ledger = supervisor->ledger;
    struct error error;
    error_set(&error, 0, "%s: cannot restart from %s (%s); the old version goes on serving",
              escape(ledger->dir).text, escape(ledger->daemon_path).text, cause);
    log_line(LOG_ERR, "%s", error.text);
    conclude(supervisor, -ENOEXEC, &error);
}

static void begin(struct supervisor *supervisor)
{
    struct restart *restart = &supervisor->restart;
    restart->binary = restart_open_binary(supervisor->ledger->daemon_path, NULL);
    const int result =
        restart->binary < 0 ? restart->binary : succession_spawn(supervisor, ROLE_CANDIDATE, restart->binary);
    if (result != 0) {
        fail(supervisor, strerror(-result));
        return;
    }
    restart->step = RESTART_PREPARING;
    restart->deadline_ns = monotonic_ns() + PREPARE_PATIENCE_NS;
}

static void await_candidate(struct supervisor *supervisor)
{
    struct restart *restart = &supervisor->restart;
    struct child *candidate = &supervisor->children[ROLE_CANDIDATE];
    struct child *daemon = &supervisor->children[ROLE_DAEMON];
    if (candidate->stage != STAGE_READY) {
        if (loop_is_due(supervisor, restart->deadline_ns))
            child_kill(candidate, true, "it did not get ready in time");
    } else if (daemon->stage == STAGE_SERVING && message_send_verb(daemon->channel, HANDOVER_RETIRE) == 0) {
        child_expect_death(daemon, false, restart_reason);
        restart->step = RESTART_RETIRING;
        restart->deadline_ns = monotonic_ns() + RETIRE_PATIENCE_NS;
    }
}

static void await_retirement(struct supervisor *supervisor)
{
    struct child *daemon = &supervisor->children[ROLE_DAEMON];
    if (daemon->stage == STAGE_ABSENT) {
        succession_promote(supervisor, ROLE_CANDIDATE);
        supervisor->restart.step = RESTART_ON_TRIAL;
        return;
    }
    /* One slow request must not hold up all the others. Without a p-log, though, a kill would lose data. */
    if (supervisor->ledger->options.fs.recovery != RECOVERY_NONE &&
        loop_is_due(supervisor, supervisor->restart.deadline_ns))
        child_kill(daemon, false, restart_reason);
}

static void adopt_binary(struct supervisor *supervisor)
{
    fd_close(&supervisor->held[HELD_DAEMON_BINARY]);
    supervisor->held[HELD_DAEMON_BINARY] = supervisor->restart.binary;
    supervisor->restart.binary = -1;
    succession_entrust(supervisor, ROLE_DAEMON);
    succession_dismiss(supervisor, ROLE_STANDBY);
    supervisor->succession.standby_due_ns = 0;
    supervisor->ledger->restarts++;
    conclude(supervisor, 0, NULL);
}

void restart_on_death(struct supervisor *supervisor, enum role role, const struct child *child)
{
    const bool on_trial = supervisor->restart.step == RESTART_ON_TRIAL;
    if (role == ROLE_CANDIDATE || (role == ROLE_DAEMON && on_trial))
        fail(supervisor, child->death.error.text);
}

void restart_advance(struct supervisor *supervisor)
{
    const struct restart *restart = &supervisor->restart;
    if (restart->step == RESTART_ON_TRIAL && supervisor->children[ROLE_DAEMON].stage >= STAGE_SERVING)
        adopt_binary(supervisor);
    /* Those who asked meanwhile may have installed yet another binary, so they get a restart of their own. */
    if (restart->step == RESTART_NONE && clients_change_wish(supervisor, WISH_NEXT_RESTART, WISH_RESTART))
        begin(supervisor);
    if (restart->step == RESTART_PREPARING)
        await_candidate(supervisor);
    if (restart->step == RESTART_RETIRING)
        await_retirement(supervisor);
}
