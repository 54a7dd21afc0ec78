#include <inttypes.h>
#include <json.h>
#include <stdio.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "supervisor/status.h"
#include "supervisor/supervisor.h"
#include "util/escape.h"

void report_recovery(struct supervisor *supervisor, const struct recovery *recovery)
{
    struct ledger *ledger = supervisor->ledger;
    ledger->history[ledger->recorded % LEDGER_RECOVERIES] = *recovery;
    ledger->recorded++;
    ledger->recoveries += recovery->attempts;
    const struct replay_figures *replay = &recovery->replay;
    log_line(recovery->fault ? LOG_ERR : LOG_NOTICE,
             "%s: recovered in %.1f ms (%s): %" PRIu64 " entries acted on, %" PRIu64 " modified, %" PRIu64
             " ignored",
             escape(ledger->dir).text, (double)recovery->pause_ns / NS_PER_MS, recovery->reason,
             replay->acted, replay->modified, replay->ignored);
}

static void add_string(json_object *object, const char *key, const char *value)
{
    json_object_object_add(object, key, json_object_new_string(value));
}

static void add_number(json_object *object, const char *key, uint64_t value)
{
    json_object_object_add(object, key, json_object_new_uint64(value));
}

static void add_flag(json_object *object, const char *key, bool value)
{
    json_object_object_add(object, key, json_object_new_boolean(value));
}

/* Null and not 0, which kill(1) would take for the whole process group. */
static void add_or_null(json_object *object, const char *key, int value)
{
    json_object_object_add(object, key, value > 0 ? json_object_new_int(value) : NULL);
}

static void add_ms(json_object *object, const char *key, uint64_t ns)
{
    const double ms = (double)ns / NS_PER_MS;
    char text[32];
    (void)snprintf(text, sizeof(text), "%.3f", ms);
    json_object_object_add(object, key, json_object_new_double_s(ms, text));
}

static void add_time(json_object *object, const char *key, time_t seconds)
{
    struct tm parts;
    char text[32] = "";
    if (gmtime_r(&seconds, &parts))
        (void)strftime(text, sizeof(text), "%FT%TZ", &parts);
    add_string(object, key, text);
}

static const char *state_of(const struct supervisor *supervisor)
{
    const struct child *daemon = &supervisor->children[ROLE_DAEMON];
    if (supervisor->ledger->stopping || daemon->stage >= STAGE_FINISHING)
        return "finishing";
    if (supervisor->succession.vacant)
        return "recovering";
    return daemon->unanswered_pings > 1 ? "unresponsive" : "serving";
}

static void add_mount(json_object *status, const struct supervisor *supervisor)
{
    const struct ledger *ledger = supervisor->ledger;
    const struct mount_options *options = &ledger->options;
    add_string(status, "state", state_of(supervisor));
    add_string(status, "backend", ledger->backend);
    status_add_name(status, "options", options->text);
    add_flag(status, "read_only", options->fs.read_only);
    add_string(status, "recovery", recovery_mode_name(options->fs.recovery));
    add_number(status, "workers", options->sizes.workers);
    add_number(status, "watchdog_seconds", options->watchdog_seconds);
    add_time(status, "mounted_at", ledger->mount_time);
    add_or_null(status, "supervisor_pid", getpid());
    add_or_null(status, "daemon_pid", supervisor->children[ROLE_DAEMON].identity.pid);
    add_or_null(status, "standby_pid", supervisor->children[ROLE_STANDBY].identity.pid);
    add_flag(status, "standby_ready", supervisor->children[ROLE_STANDBY].stage == STAGE_READY);
    add_string(status, "supervisor_version", ANANKE_VERSION);
    add_string(status, "daemon_version", ledger->release);
}

static void add_gauges(json_object *status, const struct supervisor *supervisor)
{
    static const struct region_gauges unknown;
    const struct region_gauges *gauges = supervisor->region.gauges ? supervisor->region.gauges : &unknown;
    const struct region_sizes *sizes = &supervisor->ledger->options.sizes;
    add_number(status, "total_bytes", gauges->total_bytes);
    add_number(status, "free_bytes", gauges->free_bytes);
    add_number(status, "plog_bytes", gauges->plog_bytes);
    add_number(status, "plog_entries", gauges->plog_entries);
    add_number(status, "plog_limit_bytes", sizes->log_bytes);
    add_number(status, "dirty_bytes", gauges->dirty_bytes);
    add_number(status, "dirty_limit_bytes", sizes->dirty_bytes);
    add_number(status, "commits", gauges->commits);
    add_number(status, "checkpoints", gauges->checkpoints);
    add_number(status, "io_errors", gauges->io_errors);
    add_number(status, "lost_blocks", gauges->lost_blocks);
    add_number(status, "repairs", gauges->repairs);
    add_number(status, "poisoned_requests", gauges->poisoned_requests);
    add_flag(status, "log_lost", gauges->log_lost != 0);
}

static json_object *describe_recovery(const struct recovery *recovery)
{
    json_object *object = json_object_new_object();
    add_time(object, "time", recovery->time);
    add_string(object, "reason", recovery->reason);
    add_or_null(object, "signal", recovery->signal);
    add_flag(object, "fault", recovery->fault);
    add_number(object, "attempts", recovery->attempts);
    add_ms(object, "pause_ms", recovery->pause_ns);
    add_ms(object, "fence_ms", recovery->replay.fence_ns);
    add_ms(object, "journal_ms", recovery->replay.journal_ns);
    add_ms(object, "replay_ms", recovery->replay.replay_ns);
    add_number(object, "journal_records", recovery->replay.journal_records);
    add_number(object, "acted", recovery->replay.acted);
    add_number(object, "modified", recovery->replay.modified);
    add_number(object, "ignored", recovery->replay.ignored);
    return object;
}

static void add_history(json_object *status, const struct ledger *ledger)
{
    json_object *recent = json_object_new_array();
    uint64_t last_pause_ns = 0;
    for (uint64_t i = minus_or_zero(ledger->recorded, LEDGER_RECOVERIES); i < ledger->recorded; i++) {
        const struct recovery *recovery = &ledger->history[i % LEDGER_RECOVERIES];
        json_object_array_add(recent, describe_recovery(recovery));
        last_pause_ns = recovery->pause_ns;
    }
    add_number(status, "recoveries", ledger->recoveries);
    add_number(status, "restarts", ledger->restarts);
    add_number(status, "supervisors_replaced", ledger->supervisors_replaced);
    add_ms(status, "last_recovery_ms", last_pause_ns);
    json_object_object_add(status, "recent_recoveries", recent);
}

int report_status(const struct supervisor *supervisor)
{
    const int fd = memfd_create("ananke-status", MFD_CLOEXEC);
    if (fd < 0)
        return -errno;
    json_object *status = json_object_new_object();
    add_mount(status, supervisor);
    add_gauges(status, supervisor);
    add_history(status, supervisor->ledger);
    const int written = json_object_to_fd(fd, status, JSON_C_TO_STRING_PLAIN);
    json_object_put(status);
    if (written == 0)
        return fd;
    close(fd);
    return -ENOMEM;
}
