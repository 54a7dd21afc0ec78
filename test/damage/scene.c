#include "test/damage/scene.h"

#include <stdlib.h>
#include <unistd.h>

#include "fs/fsck/check.h"

#define EXIT_FIRST_VERDICT 10

static void work(struct scene *scene, uint64_t actions, uint32_t sync_percent, struct action last)
{
    scene->setting.mix.sync_percent = sync_percent;
    run_require(&scene->run, run_random(&scene->run, actions));
    for (uint32_t worker = 0; worker < SIM_WORKERS; worker++) /* so that a commit can empty the p-log */
        fs_release(scene->run.mount.fs, worker);
    run_require(&scene->run, run_action(&scene->run, last));
}

void scene_open(struct scene *scene, uint64_t seed)
{
    *scene = (struct scene){
        .setting = {"scene",
                    64 * MIB,
                    {.inodes = 100, .data_bytes = MIB, .shared = true},
                    .crash_interval = 0},
        .copy = {.options = SIM_OPTIONS, .region = sim_region_create(), .unique = UINT32_MAX},
    };
    run_open(&scene->run, &scene->setting, seed, &scene->tally);
    work(scene, 500, 50, (struct action){.kind = ACTION_CHECKPOINT});
    for (int i = 0; i < 3; i++)
        work(scene, 20, 0, (struct action){ACTION_FSYNC, {.ino = FS_ROOT_INO}});
    work(scene, 200, 0, (struct action){ACTION_INSPECT, {.ino = FS_ROOT_INO}});
}

void scene_close(struct scene *scene)
{
    run_close(&scene->run);
    region_unmap(&scene->copy.region);
}

enum verdict scene_try(struct scene *scene, trial *run, const void *damage, const char *description)
{
    sim_region_copy(&scene->copy.region, &scene->run.mount.region);
    const pid_t pid = check_fork();
    if (pid == 0) {
        scene->copy.dev = sim_dev_clone(scene->run.mount.dev);
        _exit(EXIT_FIRST_VERDICT + (int)run(damage));
    }
    const int status = process_wait(pid);
    if (status >= EXIT_FIRST_VERDICT && status < EXIT_FIRST_VERDICT + VERDICTS)
        return (enum verdict)(status - EXIT_FIRST_VERDICT);
    test_note("scene %" PRIu64 ", %s: status %d", scene->run.seed, description, status);
    exit(EXIT_FAILURE); /* Check has the trial's own message */
}

uint64_t scene_compare(struct scene *scene)
{
    const struct model *model = &scene->run.model;
    uint64_t unreadable = 0;
    for (size_t i = 0; i < model->count; i++) {
        if (scene->dead_may_linger && !node_is_alive(model->histories[i].newest))
            continue;
        struct error error;
        const int result = compare_node(scene->copy.fs, model->histories[i].newest, &error);
        require(result != WRONG, "%s", error.text);
        unreadable += result != 0;
    }
    return unreadable;
}

void scene_remount(struct scene *scene, uint64_t damaged_files)
{
    struct sim_mount *copy = &scene->copy;
    const int result = fs_finish(copy->fs, &copy->error);
    require((result != 0) == (copy->region.gauges->lost_blocks > 0), "the unmount: %s", copy->error.text);
    struct check_result found;
    require(check_volume(copy->dev, &(struct check_options){0}, &found, &copy->error) == 0, "%s",
            copy->error.text);
    require(found.problems == 0, "fsck: %s", found.first_problem);
    require_eq(found.damaged_files, damaged_files);
    require_eq(found.orphans, 0);
    sim_region_reset(&copy->region);
    sim_crash(copy);
    scene->run.model.step++;
    model_forget_all(&scene->run.model);
}

void report_verdicts(const char *title, const uint64_t counts[VERDICTS])
{
    test_note("%s: %" PRIu64 " cases: %" PRIu64 " unnoticed, %" PRIu64 " mended, %" PRIu64 " EIO, %" PRIu64
              " refused",
              title, counts[UNNOTICED] + counts[MENDED] + counts[REPORTED] + counts[REFUSED],
              counts[UNNOTICED], counts[MENDED], counts[REPORTED], counts[REFUSED]);
}
