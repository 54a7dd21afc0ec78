#include <poll.h>
#include <stdio.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "supervisor/supervisor.h"
#include "util/escape.h"

#define NEVER UINT64_MAX

/*
 * The watchdog counts unanswered pings and not time, so a machine that was suspended, or a supervisor that
 * was itself held up, costs a daemon one ping at most.
 */
enum {
    PINGS_PER_WATCHDOG_PERIOD = 8,
};

/* Places in the array for poll(). */
enum {
    WATCH_CHANNELS = 0,
    WATCH_PROCESSES = WATCH_CHANNELS + ROLES,
    WATCH_SIGNALS = WATCH_PROCESSES + ROLES,
    WATCH_HELPER,
    WATCH_LISTENER,
    WATCH_CLIENTS,
    WATCHES = WATCH_CLIENTS + MAX_CLIENTS,
};

bool loop_is_due(struct supervisor *supervisor, uint64_t time_ns)
{
    if (monotonic_ns() >= time_ns)
        return true;
    supervisor->wake_ns = min_u64(supervisor->wake_ns, time_ns);
    return false;
}

static void ping(struct child *child, uint32_t watchdog_seconds)
{
    if (child->unanswered_pings++ < PINGS_PER_WATCHDOG_PERIOD) {
        (void)message_send_verb(child->channel, HANDOVER_PING);
        return;
    }
    char reason[64];
    (void)snprintf(reason, sizeof(reason), "hung for %u s (watchdog)", watchdog_seconds);
    child_kill(child, true, reason);
}

static void watchdog_advance(struct supervisor *supervisor)
{
    const uint32_t seconds = supervisor->ledger->options.watchdog_seconds;
    if (seconds == 0 || !loop_is_due(supervisor, supervisor->ping_due_ns))
        return;
    for (enum role role = 0; role < ROLES; role++) {
        if (supervisor->children[role].stage != STAGE_ABSENT)
            ping(&supervisor->children[role], seconds);
    }
    supervisor->ping_due_ns = monotonic_ns() + seconds * NS_PER_SECOND / PINGS_PER_WATCHDOG_PERIOD;
    (void)loop_is_due(supervisor, supervisor->ping_due_ns);
}

static void on_signal(struct supervisor *supervisor)
{
    struct signalfd_siginfo info;
    if (read(supervisor->signals, &info, sizeof(info)) != sizeof(info) || supervisor->ledger->stopping)
        return;
    supervisor->ledger->stopping = true;
    log_line(LOG_INFO, "%s: unmounting on signal %u", escape(supervisor->ledger->dir).text, info.ssi_signo);
}

static void on_death(struct supervisor *supervisor, enum role role)
{
    struct child dead = supervisor->children[role];
    supervisor->children[role] = NO_CHILD;
    child_bury(&dead);
    restart_on_death(supervisor, role, &dead);
    succession_on_death(supervisor, role, &dead);
}

static void wait_for_events(struct supervisor *supervisor, struct pollfd watches[WATCHES])
{
    for (enum role role = 0; role < ROLES; role++) {
        watches[WATCH_CHANNELS + role].fd = supervisor->children[role].channel;
        watches[WATCH_PROCESSES + role].fd = supervisor->children[role].pidfd;
    }
    watches[WATCH_SIGNALS].fd = supervisor->signals;
    watches[WATCH_HELPER].fd = supervisor->ending.helper;
    watches[WATCH_LISTENER].fd = clients_free_place(supervisor) ? supervisor->held[HELD_LISTENER] : -1;
    for (size_t i = 0; i < MAX_CLIENTS; i++)
        watches[WATCH_CLIENTS + i].fd = supervisor->clients[i].socket;
    for (size_t i = 0; i < WATCHES; i++)
        watches[i] = (struct pollfd){.fd = watches[i].fd, .events = POLLIN};

    const uint64_t wait_ms = divide_up(minus_or_zero(supervisor->wake_ns, monotonic_ns()), NS_PER_MS);
    (void)poll(watches, WATCHES, supervisor->wake_ns == NEVER ? -1 : (int)wait_ms);
}

/* Returns true after a death. The parts then advance at once: callers are waiting. */
static bool handle_children(struct supervisor *supervisor, const struct pollfd watches[WATCHES])
{
    /* The daemon comes last, so that a successor that died with it is not chosen. */
    for (int role = ROLES - 1; role >= 0; role--) {
        if (watches[WATCH_PROCESSES + role].revents) {
            on_death(supervisor, role);
            return true;
        }
        /* One message at a time, so that every stage is seen. */
        if (watches[WATCH_CHANNELS + role].revents)
            (void)child_listen(&supervisor->children[role], 0);
    }
    return false;
}

static void handle_others(struct supervisor *supervisor, const struct pollfd watches[WATCHES])
{
    if (watches[WATCH_SIGNALS].revents)
        on_signal(supervisor);
    if (watches[WATCH_HELPER].revents)
        ending_on_helper_exit(supervisor);
    for (size_t i = 0; i < MAX_CLIENTS; i++) {
        if (watches[WATCH_CLIENTS + i].revents)
            clients_listen(supervisor, &supervisor->clients[i]);
    }
    if (watches[WATCH_LISTENER].revents)
        clients_accept(supervisor);
}

static void advance(struct supervisor *supervisor)
{
    supervisor->wake_ns = NEVER;
    restart_advance(supervisor);
    succession_advance(supervisor);
    ending_advance(supervisor);
    watchdog_advance(supervisor);
}

void loop_run(struct supervisor *supervisor)
{
    struct pollfd watches[WATCHES] = {0};
    for (;;) {
        advance(supervisor);
        wait_for_events(supervisor, watches);
        if (!handle_children(supervisor, watches))
            handle_others(supervisor, watches);
    }
}
