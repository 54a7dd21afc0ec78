#include "fs/core/background.h"

#include <unistd.h>

#include "fs/core/budget.h"
#include "fs/core/commit.h"
#include "plog/note.h"

#define RETRY_NS NS_PER_SECOND

enum {
    PRESSURE_PERCENT = 25,
    DEATHS_BEFORE_REST = 3,
};

void background_init(struct background *background)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&background->wake, &attributes);
    pthread_condattr_destroy(&attributes);
}

/* The deadline is kept in the region, or a crash every few seconds would put it off for ever. */
static void set_due(struct fs *fs, uint64_t due_ns)
{
    fs->background.due_ns = due_ns;
    note_write(fs->region, NOTE_COMMIT_DUE, &due_ns, sizeof(due_ns));
}

/* What a successor is to take for `deaths`, should the daemon die now. */
static void note_deaths(const struct fs *fs, uint32_t deaths)
{
    note_write(fs->region, NOTE_BACKGROUND_DEATHS, &deaths, sizeof(deaths));
}

static uint64_t interval_ns(const struct fs *fs)
{
    return fs->options.commit_seconds * NS_PER_SECOND;
}

static bool has_anything(struct fs *fs)
{
    return commit_has_work(fs) || plog_head_seq(fs->plog) > plog_tail_seq(fs->plog);
}

static bool under_pressure(struct fs *fs)
{
    return plog_percent_full(fs->plog) >= PRESSURE_PERCENT || fs->committer.reaping_behind ||
           budget_debt_bytes(fs) >= budget_debt_limit_bytes(fs) / 2;
}

void background_nudge(struct fs *fs)
{
    if (!fs->background.running)
        return;
    const bool arm = fs->background.due_ns == 0 && has_anything(fs);
    if (arm)
        set_due(fs, monotonic_ns() + interval_ns(fs));
    if (arm || (!fs->committer.busy && (under_pressure(fs) || commit_wants_checkpoint(fs))))
        pthread_cond_signal(&fs->background.wake);
}

/* Until it is nudged, or until `deadline_ns` unless that is 0. */
static void sleep_until(struct fs *fs, uint64_t deadline_ns)
{
    const struct timespec deadline = {(time_t)(deadline_ns / NS_PER_SECOND),
                                      (long)(deadline_ns % NS_PER_SECOND)};
    note_deaths(fs, 0);
    fs->store.guard.absences++;
    pulse_pause();
    if (deadline_ns == 0)
        pthread_cond_wait(&fs->background.wake, &fs->store.guard.mutex);
    else
        pthread_cond_timedwait(&fs->background.wake, &fs->store.guard.mutex, &deadline);
    pulse_resume();
}

static int commit_on_time(struct fs *fs, uint64_t now_ns)
{
    int result = commit_has_work(fs) ? commit_through(fs, COMMIT_ALL, plog_head_seq(fs->plog)) : 0;
    if (result == 0 && fs->dead.count > 0 && commit_has_work(fs))
        result = commit_relieve(fs);
    commit_reclaim(fs);
    if (result == 0)
        set_due(fs, has_anything(fs) ? now_ns + interval_ns(fs) : 0);
    return result;
}

static int work_or_sleep(struct fs *fs)
{
    const uint64_t now_ns = monotonic_ns();
    if (fs->background.due_ns != 0 && now_ns >= fs->background.due_ns)
        return commit_on_time(fs, now_ns);
    if (!fs->committer.busy && commit_wants_checkpoint(fs))
        return commit_checkpoint(fs, 0);
    if (under_pressure(fs))
        commit_reclaim(fs);
    if (under_pressure(fs) && commit_has_work(fs))
        return commit_relieve(fs);
    sleep_until(fs, fs->background.due_ns);
    return 0;
}

/* A checkpoint may fail for good, on a damaged node, while commits still succeed. */
static void back_off(struct fs *fs)
{
    const uint64_t until_ns = monotonic_ns() + RETRY_NS;
    while (!fs->background.stopping && monotonic_ns() < until_ns)
        sleep_until(fs, until_ns);
}

static void *run(void *argument)
{
    struct fs *fs = argument;
    struct background *background = &fs->background;
    /* A commit that crashes every time must leave the daemons time to serve. */
    if (background->deaths >= DEATHS_BEFORE_REST)
        sleep(1);
    pulse_begin(&background->pulse);
    fs_lock(fs);
    for (; !background->stopping; background->deaths = 0) {
        note_deaths(fs, background->deaths + 1);
        if (work_or_sleep(fs) != 0)
            back_off(fs);
    }
    fs_unlock(fs);
    pulse_end();
    return NULL;
}

void fs_start_background(struct fs *fs, bool after_fault)
{
    struct background *background = &fs->background;
    fs_lock(fs);
    note_read(fs->region, NOTE_COMMIT_DUE, &background->due_ns, sizeof(background->due_ns));
    background->due_ns = min_u64(background->due_ns, monotonic_ns() + interval_ns(fs));
    if (after_fault)
        note_read(fs->region, NOTE_BACKGROUND_DEATHS, &background->deaths, sizeof(background->deaths));
    background->running = true;
    background_nudge(fs);
    if (pthread_create(&background->thread, NULL, run, fs) != 0)
        panic("cannot start a thread");
    fs_unlock(fs);
}

struct pulse *fs_background_pulse(struct fs *fs)
{
    return &fs->background.pulse;
}

void background_stop(struct fs *fs)
{
    struct background *background = &fs->background;
    if (!background->running)
        return;
    fs_lock(fs);
    background->stopping = true;
    pthread_cond_signal(&background->wake);
    fs_unlock(fs);
    pulse_pause();
    pthread_join(background->thread, NULL);
    pulse_resume();
    fs_lock(fs);
    background->running = background->stopping = false;
    fs_unlock(fs);
}
