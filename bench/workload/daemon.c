#include "bench/workload/daemon.h"

#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <time.h>
#include <unistd.h>

#include "test/support/status.h"

#define PATIENCE_MS 10000
#define RETRY_MS 10

static uint64_t status_field(json_object *status, const char *key)
{
    json_object *field;
    if (!json_object_object_get_ex(status, key, &field))
        fail("ananke status: no \"%s\" in its answer", key);
    return json_object_get_uint64(field);
}

struct daemon_status daemon_status(const struct job *job)
{
    json_object *json = status_read(job_text(job, "ananke", "ananke"), job->root);
    if (!json)
        fail("ananke status: no answer");
    const struct daemon_status status = {
        .supervisor_pid = (pid_t)status_field(json, "supervisor_pid"),
        .daemon_pid = (pid_t)status_field(json, "daemon_pid"),
        .standby_pid = (pid_t)status_field(json, "standby_pid"),
        .standby_ready = status_field(json, "standby_ready"),
        .recoveries = status_field(json, "recoveries"),
        .plog_bytes = status_field(json, "plog_bytes"),
        .commits = status_field(json, "commits"),
    };
    json_object_put(json);
    return status;
}

static struct daemon_status await_status(const struct job *job, uint64_t recoveries)
{
    for (unsigned waited_ms = 0; waited_ms < PATIENCE_MS; waited_ms += RETRY_MS) {
        const struct daemon_status status = daemon_status(job);
        if (status.daemon_pid > 0 && status.standby_ready && status.recoveries >= recoveries)
            return status;
        sleep_us(RETRY_MS * UINT64_C(1000));
    }
    fail("the mount did not get back to a daemon and a standby");
}

struct daemon_status daemon_await_standby(const struct job *job)
{
    return await_status(job, 0);
}

void daemon_kill(const struct daemon_status *status)
{
    struct pollfd death = {.fd = MUST(pidfd_open(status->daemon_pid, 0)), .events = POLLIN};
    MUST(pidfd_send_signal(death.fd, SIGKILL, NULL, 0));
    if (MUST(poll(&death, 1, PATIENCE_MS)) == 0)
        fail("the daemon outlived SIGKILL");
    close(death.fd);
}

void daemon_expect_recovery(const struct job *job, const struct daemon_status *before)
{
    const uint64_t recoveries = await_status(job, before->recoveries + 1).recoveries - before->recoveries;
    if (recoveries != 1)
        fail("one kill led to %" PRIu64 " recoveries", recoveries);
}

static double sum_over_processes(const struct daemon_status *status, double (*measure)(pid_t pid))
{
    return measure(status->supervisor_pid) + measure(status->daemon_pid) + measure(status->standby_pid);
}

static double memory_mib(pid_t pid, const char *proc_file, const char *label)
{
    char line[256];
    snprintf(line, sizeof(line), "/proc/%d/%s", pid, proc_file);
    FILE *file = fopen(line, "re");
    while (file && fgets(line, sizeof(line), file)) {
        if (strncmp(line, label, strlen(label)) == 0) {
            fclose(file);
            return strtod(line + strlen(label), NULL) / KIB;
        }
    }
    fail("process %d: cannot read its memory use", pid);
}

static double pss_mib(pid_t pid)
{
    return memory_mib(pid, "smaps_rollup", "Pss:");
}

static double rss_mib(pid_t pid)
{
    return memory_mib(pid, "smaps_rollup", "Rss:");
}

/* The kernel keeps no peak of PSS. What a process has given back since its peak of RSS is added instead. */
static double peak_mib(pid_t pid)
{
    return pss_mib(pid) + memory_mib(pid, "status", "VmHWM:") - memory_mib(pid, "status", "VmRSS:");
}

static void measure_memory(struct job *job)
{
    const struct daemon_status status = daemon_await_standby(job);
    print_metric("supervisor_pss", pss_mib(status.supervisor_pid));
    print_metric("daemon_pss", pss_mib(status.daemon_pid));
    print_metric("standby_pss", pss_mib(status.standby_pid));
    print_metric("pss", sum_over_processes(&status, pss_mib));
    print_metric("peak", sum_over_processes(&status, peak_mib));
    print_metric("rss", sum_over_processes(&status, rss_mib));
}

static double cpu_ns(pid_t pid)
{
    clockid_t clock;
    struct timespec used;
    if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0)
        fail("process %d: cannot read its CPU time", pid);
    return (double)used.tv_sec * NS_PER_SECOND + (double)used.tv_nsec;
}

/* Longer than the commit timer's period, so that its wake-up is counted. */
static void measure_idle(struct job *job)
{
    const struct daemon_status status = daemon_await_standby(job);
    sleep_us(300000);
    const double before_ns = sum_over_processes(&status, cpu_ns);
    job_start(job);
    sleep_us(job_sized(job, 6000000));
    const double idle_ns = job_stop(job) * NS_PER_SECOND;
    print_metric("cpu_percent", 100 * (sum_over_processes(&status, cpu_ns) - before_ns) / idle_ns);
}

const struct workload daemon_workloads[] = {
    {"memory", "memory of the three processes", .run = measure_memory},
    {"idle", "CPU time of an idle mount", .run = measure_idle},
    {0},
};
