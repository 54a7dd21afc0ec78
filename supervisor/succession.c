#include <stdio.h>
#include <string.h>
#include <time.h>

#include "supervisor/supervisor.h"
#include "util/escape.h"

#define FIRST_BACK_OFF_NS (50 * NS_PER_MS)
#define DAEMON_BACK_OFF_LIMIT_NS (3200 * NS_PER_MS)
#define STANDBY_BACK_OFF_LIMIT_NS (30 * NS_PER_SECOND)

/* A new daemon has the processors to itself for this long, to answer the callers that waited for it. */
#define CATCH_UP_NS (3 * NS_PER_MS)

/* How often in a row each step may go wrong before the mount fails. Kills from outside never count. */
static const struct {
    const char *activity;
    uint32_t limit;
    bool backs_off;
} patience[SETBACKS] = {
    /* About a minute, for memory or processes to become free. */
    [SETBACK_START] = {"starting a daemon", 25, true},
    [SETBACK_REPLAY] = {"recovery", 8, true},
    /* Every slot may hold a poison request, and each of those is allowed a few crashes. */
    [SETBACK_TAKEOVER] = {"taking over the requests", 8 * REGION_MAX_WORKERS, false},
    [SETBACK_FINISH] = {"the final commit", 8, true},
};

/* The first failure is retried at once, and each later one after twice the wait of the one before. */
static uint64_t due_after(uint32_t failures, uint64_t limit_ns)
{
    if (failures <= 1)
        return 0;
    return monotonic_ns() + min_u64(FIRST_BACK_OFF_NS << min_u64(failures - 2, 16), limit_ns);
}

/* Until the mount is made, whoever asked for it is there to read a daemon's notices. */
static const char *log_for(const struct supervisor *supervisor)
{
    return supervisor->ledger->foreground || supervisor->held[HELD_FUSE] < 0 ? "stderr" : "syslog";
}

void succession_entrust(struct supervisor *supervisor, enum role role)
{
    struct message keep;
    message_init(&keep, HANDOVER_KEEP);
    for (size_t i = 0; i < HELD_COUNT; i++)
        message_add_fd(&keep, supervisor->held[i]);
    (void)message_send(supervisor->children[role].channel, &keep);
}

/* A child that misses an order would wait for ever. One that is dead already will be noticed as such. */
static void order(struct child *child, const struct message *message)
{
    const int result = message_send(child->channel, message);
    if (result != 0 && result != -EPIPE && result != -ECONNRESET && result != -EBADF)
        child_kill(child, true, strerror(-result));
}

int succession_spawn(struct supervisor *supervisor, enum role role, int binary_fd)
{
    struct child *child = &supervisor->children[role];
    const int result = child_spawn(child, binary_fd);
    if (result != 0)
        return result;
    supervisor->ledger->processes[role] = child->identity;
    const bool is_mounted = supervisor->held[HELD_FUSE] >= 0;
    if (is_mounted)
        succession_entrust(supervisor, role);

    struct message prepare;
    message_init(&prepare, HANDOVER_PREPARE);
    message_add_number(&prepare, "version", HANDOVER_VERSION);
    message_add_text(&prepare, "target", supervisor->ledger->target);
    message_add_text(&prepare, "options", supervisor->ledger->options.text);
    message_add_text(&prepare, "log", log_for(supervisor));
    message_add_fd(&prepare, supervisor->held[HELD_REGION]);
    if (is_mounted)
        message_add_fd(&prepare, supervisor->held[HELD_TARGET]);
    order(child, &prepare);
    return 0;
}

void succession_order_service(struct supervisor *supervisor)
{
    struct message serve;
    message_init(&serve, HANDOVER_SERVE);
    message_add_number(&serve, "after_fault", supervisor->succession.after_fault);
    message_add_text(&serve, "log", log_for(supervisor));
    message_add_fd(&serve, supervisor->held[HELD_FUSE]);
    order(&supervisor->children[ROLE_DAEMON], &serve);
}

void succession_promote(struct supervisor *supervisor, enum role role)
{
    struct child *daemon = &supervisor->children[ROLE_DAEMON];
    *daemon = supervisor->children[role];
    supervisor->children[role] = NO_CHILD;
    supervisor->ledger->processes[ROLE_DAEMON] = daemon->identity;
    supervisor->ledger->processes[role].pid = 0;

    struct message recover;
    message_init(&recover, HANDOVER_RECOVER);
    order(daemon, &recover);
    succession_order_service(supervisor);
}

void succession_dismiss(struct supervisor *supervisor, enum role role)
{
    child_discard(&supervisor->children[role]);
    supervisor->ledger->processes[role].pid = 0;
}

static void count_setback(struct supervisor *supervisor, enum setback setback, const struct death *death)
{
    struct succession *succession = &supervisor->succession;
    const uint32_t count = ++succession->setbacks[setback];
    if (count >= patience[setback].limit)
        ending_give_up(supervisor, patience[setback].activity, death);
    if (!patience[setback].backs_off)
        return;
    succession->daemon_due_ns = due_after(count, DAEMON_BACK_OFF_LIMIT_NS);
    log_line(LOG_WARNING, "%s: %s failed (%s); trying again", escape(supervisor->ledger->dir).text,
             patience[setback].activity, death->error.text);
}

/* A step that has worked starts its count afresh. */
static void forgive_steps_before(struct succession *succession, enum stage reached)
{
    if (reached >= STAGE_READY)
        succession->setbacks[SETBACK_START] = 0;
    if (reached >= STAGE_RECOVERED)
        succession->setbacks[SETBACK_REPLAY] = 0;
    if (reached >= STAGE_SERVING)
        succession->setbacks[SETBACK_TAKEOVER] = 0;
}

static void judge_fault(struct supervisor *supervisor, const struct child *daemon)
{
    if (daemon->stage <= STAGE_STARTED)
        count_setback(supervisor, SETBACK_START, &daemon->death);
    else if (daemon->stage == STAGE_READY)
        count_setback(supervisor, SETBACK_REPLAY, &daemon->death);
    else if (daemon->stage == STAGE_RECOVERED)
        count_setback(supervisor, SETBACK_TAKEOVER, &daemon->death);
    else if (daemon->stage == STAGE_FINISHING)
        count_setback(supervisor, SETBACK_FINISH, &daemon->death);
}

static void open_gap(struct succession *succession, const struct death *death)
{
    succession->vacant = true;
    succession->vacant_since_ns = monotonic_ns();
    succession->gap = (struct recovery){.time = time(NULL), .signal = death->signal, .fault = death->fault};
    (void)snprintf(succession->gap.reason, REASON_BYTES, "%.*s", REASON_BYTES - 1, death->error.text);
}

static void close_gap(struct supervisor *supervisor, const struct child *daemon)
{
    struct succession *succession = &supervisor->succession;
    struct ledger *ledger = supervisor->ledger;
    succession->vacant = false;
    ledger->has_served = true;
    memcpy(ledger->backend, daemon->backend, sizeof(ledger->backend));
    memcpy(ledger->release, daemon->release, sizeof(ledger->release));
    if (succession->gap.attempts == 0)
        return;
    succession->gap.pause_ns = monotonic_ns() - succession->vacant_since_ns;
    succession->gap.replay = daemon->replay;
    succession->standby_due_ns = max_u64(succession->standby_due_ns, monotonic_ns() + CATCH_UP_NS);
    report_recovery(supervisor, &succession->gap);
}

static void on_daemon_death(struct supervisor *supervisor, const struct child *daemon)
{
    struct succession *succession = &supervisor->succession;
    if (daemon->stage == STAGE_FINISHED)
        ending_conclude(supervisor, &daemon->death);
    if (succession->vacant && daemon->stage >= STAGE_SERVING)
        close_gap(supervisor, daemon);
    if (!succession->vacant || succession->gap.attempts == 0)
        open_gap(succession, &daemon->death);
    succession->gap.attempts++;

    /* One that never came to the requests leaves the verdict on them as it was. */
    if (daemon->stage >= STAGE_RECOVERED)
        succession->after_fault = daemon->death.fault;
    forgive_steps_before(succession, daemon->stage);
    if (daemon->death.fault)
        judge_fault(supervisor, daemon);
}

static void on_standby_death(struct supervisor *supervisor, const struct death *death)
{
    struct succession *succession = &supervisor->succession;
    if (death->fault)
        succession->standby_due_ns = due_after(++succession->standby_failures, STANDBY_BACK_OFF_LIMIT_NS);
    if (!supervisor->ledger->stopping)
        log_line(LOG_WARNING, "%s: lost the standby (%s); starting another",
                 escape(supervisor->ledger->dir).text, death->error.text);
}

void succession_on_death(struct supervisor *supervisor, enum role role, const struct child *child)
{
    supervisor->ledger->processes[role].pid = 0;
    if (role == ROLE_DAEMON)
        on_daemon_death(supervisor, child);
    else if (role == ROLE_STANDBY)
        on_standby_death(supervisor, &child->death);
}

static bool start_standby(struct supervisor *supervisor, struct death *failure)
{
    const int result = succession_spawn(supervisor, ROLE_STANDBY, supervisor->held[HELD_DAEMON_BINARY]);
    *failure = (struct death){.fault = true};
    return error_set(&failure->error, result, "cannot run it: %s", strerror(-result)) == 0;
}

static void fill_vacancy(struct supervisor *supervisor)
{
    while (loop_is_due(supervisor, supervisor->succession.daemon_due_ns)) {
        struct death failure;
        if (supervisor->children[ROLE_STANDBY].stage != STAGE_ABSENT || start_standby(supervisor, &failure)) {
            succession_promote(supervisor, ROLE_STANDBY);
            return;
        }
        count_setback(supervisor, SETBACK_START, &failure);
    }
}

static void keep_standby(struct supervisor *supervisor)
{
    struct succession *succession = &supervisor->succession;
    const struct child *standby = &supervisor->children[ROLE_STANDBY];
    struct death failure;
    while (standby->stage == STAGE_ABSENT && loop_is_due(supervisor, succession->standby_due_ns) &&
           !start_standby(supervisor, &failure))
        on_standby_death(supervisor, &failure);

    /* `ananke mount` returns when the mount is protected, or when it is clear that it will not be soon. */
    if (standby->stage == STAGE_READY || succession->standby_failures > 0)
        clients_answer(supervisor, WISH_MOUNT, 0, NULL);
    if (standby->stage == STAGE_READY)
        succession->standby_failures = 0;
}

void succession_advance(struct supervisor *supervisor)
{
    const struct child *daemon = &supervisor->children[ROLE_DAEMON];
    if (daemon->stage == STAGE_ABSENT)
        fill_vacancy(supervisor);
    if (daemon->stage >= STAGE_SERVING && supervisor->succession.vacant)
        close_gap(supervisor, daemon);
    /* Not sooner: a standby's start-up would compete with the recovery for processors. */
    if (daemon->stage == STAGE_SERVING)
        keep_standby(supervisor);
}
