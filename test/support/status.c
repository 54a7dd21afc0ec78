#include "test/support/status.h"

#include <signal.h>

#include "test/support/process.h"

#define TAKEOVER_LIMIT_NS (60 * NS_PER_SECOND)
#define FIRST_POLL_US 4000
#define LONGEST_POLL_US 50000

json_object *status_read(const char *ananke, const char *dir)
{
    char text[64 * KIB];
    if (process_run(ARGV(ananke, "status", "--json", dir), text, sizeof(text)) != 0)
        return NULL;
    return json_tokener_parse(text);
}

static double number_in(const json_object *status, const char *key)
{
    const json_object *value = json_object_object_get(status, key);
    return value ? json_object_get_double(value) : -1;
}

double status_number(const char *ananke, const char *dir, const char *key)
{
    json_object *status = status_read(ananke, dir);
    const double number = number_in(status, key);
    json_object_put(status);
    return number;
}

double status_kill_daemon(const char *ananke, const char *dir, int signal)
{
    const uint64_t deadline = monotonic_ns() + TAKEOVER_LIMIT_NS;
    double recoveries_before = -1;
    /* Each look starts a program, which on a busy machine would hold up the successor. */
    for (uint64_t poll_us = FIRST_POLL_US; monotonic_ns() < deadline; poll_us += poll_us / 2) {
        json_object *status = status_read(ananke, dir);
        if (!status)
            return -1;
        const pid_t daemon = (pid_t)number_in(status, "daemon_pid");
        const double recoveries = number_in(status, "recoveries");
        const double pause_ms = number_in(status, "last_recovery_ms");
        json_object_put(status);

        if (recoveries_before >= 0 && recoveries > recoveries_before)
            return pause_ms;
        if (recoveries_before < 0 && daemon > 1 && kill(daemon, signal) == 0)
            recoveries_before = recoveries;
        poll_us = min_u64(poll_us, LONGEST_POLL_US);
        sleep_us(poll_us);
    }
    return -1;
}
