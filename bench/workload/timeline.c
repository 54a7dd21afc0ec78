/* LevelDB over time: its throughput across a crash, and the p-log's size as it runs. */
#include <signal.h>
#include <stdio.h>

#include "bench/workload/daemon.h"
#include "bench/workload/ycsb.h"

#define TICK_MS 25
#define CRASH_TICKS 56
#define PHASE_TICKS 80

/* Returns the number of operations that ended before the deadline. */
static uint64_t run_until(struct ycsb *ycsb, const struct ycsb_mix *mix, uint64_t deadline_ns)
{
    uint64_t operations = 0;
    for (; monotonic_ns() < deadline_ns; operations++)
        ycsb_step(ycsb, mix);
    return operations;
}

static void run_across_crash(struct job *job)
{
    const uint64_t ticks = max_u64(2, job_sized(job, CRASH_TICKS));
    struct ycsb *ycsb = ycsb_open(job);
    const struct daemon_status status = daemon_await_standby(job);
    const uint64_t start_ns = monotonic_ns();
    for (uint64_t tick = 1; tick <= ticks; tick++) {
        const uint64_t operations = run_until(ycsb, job->variant, start_ns + tick * TICK_MS * NS_PER_MS);
        print_point(tick <= ticks / 2 ? "before" : "after", (double)operations / TICK_MS,
                    (double)tick * TICK_MS);
        if (tick == ticks / 2)
            MUST(kill(status.daemon_pid, SIGKILL)); /* waiting for its death would dent the curve */
    }
    daemon_expect_recovery(job, &status);
    ycsb_check_all(ycsb);
    ycsb_close(ycsb);
}

static void watch_plog(struct job *job)
{
    static const struct {
        const char *name;
        const struct ycsb_mix *mix;
    } phases[] = {{"load", &ycsb_load}, {"ycsb-a", &ycsb_a}, {"ycsb-c", &ycsb_c}};

    struct ycsb *ycsb = ycsb_open(job);
    const uint64_t start_ns = monotonic_ns();
    for (size_t i = 0; i < ARRAY_COUNT(phases); i++) {
        for (uint64_t ticks = job_sized(job, PHASE_TICKS); ticks > 0; ticks--) {
            run_until(ycsb, phases[i].mix, monotonic_ns() + TICK_MS * NS_PER_MS);
            print_point(phases[i].name, (double)daemon_status(job).plog_bytes / KIB,
                        (double)(monotonic_ns() - start_ns) / NS_PER_SECOND);
        }
    }
    ycsb_close(ycsb);
}

const struct workload timeline_workloads[] = {
    {"crash-load", "LevelDB load", run_across_crash, .variant = &ycsb_load},
    {"crash-a", "YCSB A", run_across_crash, ycsb_prepare, .variant = &ycsb_a},
    {"crash-c", "YCSB C", run_across_crash, ycsb_prepare, .variant = &ycsb_c},
    {"plog", "LevelDB load, YCSB A, YCSB C", .run = watch_plog},
    {0},
};
