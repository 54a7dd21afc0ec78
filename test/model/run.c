#include "test/model/run.h"

#include <malloc.h>
#include <stdlib.h>

#include "fs/fsck/check.h"
#include "test/model/rollback.h"
#include "test/support/require.h"
#include "util/fault.h"

enum {
    MAX_WAITS = 300, /* in one action, before the other workers are taken to have answered */
};

static bool tracing(void)
{
    return getenv("ANANKE_TRACE") != NULL;
}

/* ---- Moments ---- */

static void set_faults(struct run *run, bool on)
{
    struct sim_faults faults = on ? run->setting->faults : (struct sim_faults){0};
    faults.ignored_flush = run->ignoring_flush ? sim_dev_counts(run->mount.dev).flushes + 1 : 0;
    sim_dev_set_faults(run->mount.dev, &faults);
}

static void reach(const char *point, void *context)
{
    struct run *run = context;
    if (!run->watching)
        return;
    if (run->setting->lost_flush && strcmp(point, run->setting->lost_flush) == 0) {
        run->ignoring_flush = true;
        set_faults(run, true);
        run->ignoring_flush = false;
    }
    if (run->wreck)
        return;
    run->moments++;
    tally_point(&run->own, point);
    struct point_tally *tally = tally_point(run->tally, point);
    struct crash *crash = &run->crash;
    if (crash->countdown == 0 || (crash->point && strcmp(crash->point, point) != 0) || --crash->countdown > 0)
        return;
    run->wreck = sim_dev_clone(run->mount.dev);
    if (!crash->power)
        sim_region_copy(&run->spare, &run->mount.region);
    run->last_crash = point;
    run->crashes++;
    tally->crashes++;
    run->tally->crashes_in_recovery += run->recovering;
    if (tracing())
        fprintf(stderr, "  %s at %s\n", crash->power ? "power loss" : "crash", point);
}

static void note_io(struct dev *dev, void *context)
{
    (void)dev;
    reach("device.io", context);
    overlap_note_io();
}

/* Each point is as likely as any other, however seldom it is reached. */
static void aim_crash(struct run *run)
{
    const uint32_t interval = run->setting->crash_interval;
    if (interval == 0 || run->model.step < run->aim_step)
        return;
    struct rng *rng = &run->rng;
    const bool any = run->crash.countdown > 0 || run->own.point_count == 0;
    run->crash.point = any ? NULL : run->own.points[rng_below(rng, run->own.point_count)].name;
    run->crash.countdown = rng_between(rng, 1, any ? 20 : 2);
    run->crash.power = rng_percent(rng, run->setting->power_percent);
    run->sequel.countdown = rng_percent(rng, 25) ? rng_between(rng, 1, rng_percent(rng, 50) ? 20 : 200) : 0;
    run->sequel.power = rng_percent(rng, run->setting->power_percent);
    run->aim_step = run->model.step + rng_between(rng, 1, 2 * (uint64_t)interval);
}

/* ---- Workers ---- */

static void answer(struct run *run, uint32_t worker)
{
    fs_release(run->mount.fs, worker);
    run->unanswered[worker].kind = 0;
}

/* An unanswered request holds its p-log entry, which may be what the current one is waiting for. */
static void note_wait(void *context)
{
    struct run *run = context;
    if (++run->waits != MAX_WAITS)
        return;
    for (uint32_t worker = 0; worker < SIM_WORKERS; worker++)
        if (run->unanswered[worker].kind != 0)
            answer(run, worker);
}

/* They were logged, so they must succeed and change nothing. Their inodes may have died since. */
static int repeat_unanswered(struct run *run, uint32_t busy_worker)
{
    struct error *error = &run->error;
    for (uint32_t worker = 0; worker < SIM_WORKERS && !run->wreck; worker++) {
        const struct fs_request *request = &run->unanswered[worker];
        if (request->kind != 0) {
            EXPECT(fs_is_answerable(run->mount.fs, &request->call), "an unanswered %s is not in the p-log",
                   op_kind_name(request->kind));
            const int result = fs_execute(run->mount.fs, request, &(struct fs_answer){0});
            EXPECT(result == 0 || result == -ESTALE, "a repeated %s: %s", op_kind_name(request->kind),
                   strerror(-result));
        } else if (worker != busy_worker) {
            answer(run, worker);
        }
    }
    return 0;
}

static bool step_changed_model(const struct model *model)
{
    for (size_t i = 0; i < model->count; i++)
        if (model->histories[i].newest->step == model->step)
            return true;
    return false;
}

/* ---- Mounting ---- */

static int start_core(struct run *run)
{
    struct error *error = &run->error;
    sim_dev_observe(run->mount.dev, note_io, run);
    EXPECT(sim_mount_try_recover(&run->mount) == 0, "recovery fails: %s", run->mount.error.text);
    EXPECT(!run->mount.recovery.log_lost, "the p-log is lost");
    fs_set_wait_hook(run->mount.fs, note_wait, run);
    return 0;
}

static void end_core(struct run *run)
{
    run->watching = false;
    overlap_finish(&run->overlap);
    run->overlap_step = 0;
    if (run->mount.fs)
        fs_destroy(run->mount.fs);
    run->mount.fs = NULL;
    if (run->wreck) {
        dev_close(run->mount.dev);
        run->mount.dev = run->wreck;
        run->wreck = NULL;
    }
}

/* Runs fsck, and mounts with a new region. */
static int mount_again(struct run *run, bool clean)
{
    struct error *error = &run->error;
    struct check_result found;
    EXPECT(check_volume(run->mount.dev, &(struct check_options){0}, &found, &run->mount.error) == 0,
           "fsck fails: %s", run->mount.error.text);
    EXPECT(found.problems == 0 && found.damaged_files == 0, "fsck finds %" PRIu64 " damaged files, and: %s",
           found.damaged_files, found.first_problem);
    EXPECT(!clean || (found.clean && found.orphans == 0), "the unmount was not complete");
    sim_region_reset(&run->mount.region);
    memset(run->unanswered, 0, sizeof(run->unanswered));
    return start_core(run);
}

static int lose_power(struct run *run)
{
    end_core(run);
    set_faults(run, false);
    run->tally->power_losses++;
    sim_dev_cut_power(run->mount.dev, rng_next(&run->rng));
    const int result = mount_again(run, false);
    return result != 0 ? result : model_roll_back(&run->model, run->mount.fs, &run->error);
}

static int take_over(struct run *run)
{
    end_core(run);
    const struct region copy = run->spare;
    run->spare = run->mount.region;
    run->mount.region = copy;
    run->crash = run->sequel;
    run->sequel.countdown = 0;
    run->watching = run->recovering = true;
    const int result = start_core(run);
    run->recovering = false;
    run->tally->daemon_crashes++;
    run->tally->acted += run->mount.recovery.acted;
    run->tally->modified += run->mount.recovery.modified;
    run->tally->ignored += run->mount.recovery.ignored;
    return result;
}

static int compare_everything(struct run *run)
{
    struct error *error = &run->error;
    const int result = compare_all(run->mount.fs, &run->model, error);
    if (result != 0)
        return result;
    uint64_t inodes = 0;
    for (size_t i = 0; i < run->model.count; i++)
        inodes += node_is_alive(run->model.histories[i].newest);
    struct fs_usage usage;
    fs_statfs(run->mount.fs, &usage);
    EXPECT(usage.inodes == inodes, "statfs counts %" PRIu64 " inodes, not %" PRIu64, usage.inodes, inodes);
    return 0;
}

/* ---- Actions ---- */

static enum excuses excuses(const struct run *run)
{
    const struct sim_faults *faults = &run->setting->faults;
    return faults->read_percent + faults->write_percent + faults->flush_percent > 0 ? EXCUSE_EIO
                                                                                    : EXCUSE_NOTHING;
}

static int judge(struct run *run, const struct action *action, const struct outcome *outcome, uint64_t step)
{
    run->tally->enospc += outcome->result == -ENOSPC;
    run->tally->eio += outcome->result == -EIO;
    if (outcome->result == 0)
        action_note_durable(action, &run->model, step);
    return action_judge(action, outcome, run->mount.fs, &run->model, excuses(run), &run->error);
}

static void perform(struct run *run, const struct action *action, struct outcome *outcome)
{
    const bool commits = action->kind == ACTION_FSYNC || action->kind == ACTION_CHECKPOINT;
    run->waits = 0;
    reach("action.begun", run);
    if (action->kind == ACTION_REMOUNT || rng_percent(&run->rng, 15))
        overlap_finish(&run->overlap);
    run->tally->overlapped += run->overlap.paused;
    if (commits && run->overlap_step == 0 && rng_percent(&run->rng, run->setting->overlap_percent)) {
        run->overlap_step = run->model.step;
        overlap_start(&run->overlap, action, run->mount.fs, &run->model, rng_between(&run->rng, 1, 4));
        outcome->result = -EINPROGRESS;
    } else {
        action_perform(action, run->mount.fs, &run->model, outcome);
    }
    reach("action.ended", run);
}

static int judge_all(struct run *run, const struct action *action, const struct outcome *outcome)
{
    int result = outcome->result == -EINPROGRESS ? 0 : judge(run, action, outcome, run->model.step);
    if (result == 0 && run->overlap_step != 0 && !run->overlap.paused) {
        result = judge(run, &run->overlap.action, &run->overlap.outcome, run->overlap_step);
        run->overlap_step = 0;
    }
    const struct fs_request *request = &action->request;
    if (action->kind == ACTION_REQUEST && request->kind != OP_READDIR && outcome->result == 0 &&
        rng_percent(&run->rng, 30) && step_changed_model(&run->model))
        run->unanswered[request->call.worker] = *request;
    else
        answer(run, request->call.worker);
    if (result != 0 || action->kind != ACTION_REMOUNT)
        return result;
    if (outcome->result != 0)
        return lose_power(run);
    end_core(run);
    model_forget_all(&run->model);
    return mount_again(run, excuses(run) == EXCUSE_NOTHING);
}

static int see_through(struct run *run, const struct action *action)
{
    const uint64_t crashes = run->crashes;
    struct outcome outcome;
    outcome.answer.stat.ino = 0;
    set_faults(run, true);
    run->watching = true;
    perform(run, action, &outcome);
    while (run->wreck && !run->crash.power) {
        int result = take_over(run);
        if (result == 0)
            result = repeat_unanswered(run, action->request.call.worker);
        if (result != 0)
            return result;
        if (!run->wreck)
            perform(run, action, &outcome);
    }
    run->watching = false;
    set_faults(run, false);
    if (run->wreck) {
        const uint64_t unused_ino = run->model.histories[run->model.count - 1].ino + 1;
        if (action->kind == ACTION_REQUEST)
            model_apply(&run->model, &action->request, unused_ino, &outcome.answer);
        return lose_power(run);
    }
    const int result = judge_all(run, action, &outcome);
    return result == 0 && (run->crashes > crashes || action->kind == ACTION_REMOUNT) ? compare_everything(run)
                                                                                     : result;
}

int run_action(struct run *run, struct action action)
{
    run->model.step++;
    run->tally->actions++;
    run->last_crash = NULL;
    action.request.call = (struct fs_call){(uint32_t)rng_below(&run->rng, SIM_WORKERS), run->model.step};
    answer(run, action.request.call.worker);
    if (action.kind == ACTION_GROW)
        sim_dev_resize(run->mount.dev, run->mount.dev->blocks + action.request.length);
    if (tracing())
        fprintf(stderr, "%" PRIu64 " %s\n", run->model.step, action_describe(&action).text);
    aim_crash(run);
    const int result = see_through(run, &action);
    if (result == 0)
        return 0;
    const struct error cause = run->error;
    return error_set(&run->error, result, "step %" PRIu64 ", %s; crash: %s:\n%s", run->model.step,
                     action_describe(&action).text, run->last_crash ? run->last_crash : "none", cause.text);
}

int run_random(struct run *run, uint64_t actions)
{
    int result = 0;
    for (uint64_t i = 0; result == 0 && i < actions; i++)
        result = run_action(run, action_draw(&run->model, &run->setting->mix, &run->rng));
    return result;
}

int run_conclude(struct run *run)
{
    return run_action(run, (struct action){.kind = ACTION_REMOUNT});
}

/* ---- Life cycle ---- */

static struct region regions[2];

/* Page faults would cost more than all else in a short run, so memory is kept from one to the next. */
static void set_up_process(void)
{
    mallopt(M_MMAP_THRESHOLD, 32 * MIB);
    mallopt(M_TRIM_THRESHOLD, GIB);
    for (size_t i = 0; i < ARRAY_COUNT(regions); i++)
        regions[i] = sim_region_create();
    log_open("model", tracing() ? LOG_TO_STDERR : LOG_TO_NOWHERE);
}

void run_open(struct run *run, const struct setting *setting, uint64_t seed, struct tally *tally)
{
    *run = (struct run){.setting = setting, .seed = seed, .tally = tally, .rng = rng_from(seed)};
    run->mount.dev = sim_volume_create(setting->volume_bytes / BLOCK_BYTES, seed);
    run->mount.options = SIM_OPTIONS;
    run->mount.options.discard = setting->discard;
    run->mount.options.recovery = setting->sync_recovery ? RECOVERY_SYNC : RECOVERY_PLOG;
    if (!regions[0].base)
        set_up_process();
    run->mount.region = regions[0];
    run->spare = regions[1];
    sim_region_reset(&run->mount.region);
    run_require(run, start_core(run));
    struct fs_stat root;
    require_eq(fs_getattr(run->mount.fs, FS_ROOT_INO, &root), 0);
    model_init(&run->model, &root);
    fault_set_handler(reach, run);
    tally->runs++;
}

void run_close(struct run *run)
{
    end_core(run);
    fault_set_handler(NULL, NULL);
    dev_close(run->mount.dev);
    model_free(&run->model);
}

void run_require(const struct run *run, int result)
{
    require(result == 0, "%s, seed %" PRIu64 " (ANANKE_TRACE=1 lists the actions): %s", run->setting->name,
            run->seed, run->error.text);
}
