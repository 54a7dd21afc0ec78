/* The core under real threads and TSan. A seed fixes the clients' first actions, but not their order. */
#include <pthread.h>
#include <semaphore.h>

#include "fs/fsck/check.h"
#include "test/model/draw.h"
#include "test/model/rollback.h"
#include "test/support/require.h"
#include "test/support/sim_mount.h"

enum {
    ROUND_ACTIONS = 150,
    ROUNDS = 8,
};

static struct sim_mount mount;

/* ---- Random clients, each in a directory of its own ---- */

struct client {
    pthread_t thread;
    uint32_t worker;
    struct model model;
    struct rng rng;
};

static const struct mix mix = {
    .inodes = 30, .data_bytes = 2 * MIB, .large_percent = 8, .sync_percent = 60, .shared = true};

static struct client clients[SIM_WORKERS];
static _Atomic int64_t ios_until_cut;
static atomic_bool power_is_cut;
static struct dev *wreck;

static void count_io(struct dev *dev, void *context)
{
    (void)context;
    if (--ios_until_cut != 0)
        return;
    power_is_cut = true; /* first, so that no client counts on an fsync that the copy lacks */
    wreck = sim_dev_clone(dev);
}

static void *run_client(void *argument)
{
    struct client *client = argument;
    struct model *model = &client->model;
    for (uint32_t i = 0; i < ROUND_ACTIONS && !power_is_cut; i++) {
        struct action action = action_draw(model, &mix, &client->rng);
        struct outcome outcome;
        struct error error;
        action.request.call = (struct fs_call){client->worker, ++mount.unique};
        model->step++;
        action_perform(&action, mount.fs, model, &outcome);
        fs_release(mount.fs, client->worker);
        require(action_judge(&action, &outcome, mount.fs, model, EXCUSE_NOTHING, &error) == 0, "%s: %s",
                action_describe(&action).text, error.text);
        if (!power_is_cut)
            action_note_durable(&action, model, model->step);
    }
    return NULL;
}

/* Goes on from `dev`, a copy of the device, which fsck must pass. */
static void lose_power(struct dev *dev, uint64_t seed)
{
    struct check_result found;
    struct error error;
    sim_dev_cut_power(dev, seed);
    require(check_volume(dev, &(struct check_options){0}, &found, &error) == 0, "%s", error.text);
    require(found.problems == 0, "fsck: %s", found.first_problem);
    sim_mount_close(&mount);
    sim_mount(&mount, dev);
}

/* Returns whether it ended in a power loss, rather than a daemon crash. */
static bool run_round(struct rng *rng)
{
    ios_until_cut = rng_percent(rng, 50) ? (int64_t)rng_between(rng, 1, 100) : 0;
    power_is_cut = false;
    sim_dev_observe(mount.dev, count_io, NULL);
    fs_start_background(mount.fs, false);
    for (uint32_t i = 0; i < SIM_WORKERS; i++)
        require_eq(pthread_create(&clients[i].thread, NULL, run_client, &clients[i]), 0);
    for (uint32_t i = 0; i < SIM_WORKERS; i++)
        pthread_join(clients[i].thread, NULL);
    sim_crash(&mount);
    sim_dev_observe(mount.dev, NULL, NULL);
    if (power_is_cut)
        lose_power(wreck, rng_next(rng));
    for (uint32_t i = 0; i < SIM_WORKERS; i++) {
        struct error error;
        struct model *model = &clients[i].model;
        const int result =
            power_is_cut ? model_roll_back(model, mount.fs, &error) : compare_all(mount.fs, model, &error);
        require(result == 0, "after a %s: %s", power_is_cut ? "power loss" : "crash", error.text);
    }
    return power_is_cut;
}

START_TEST(clients_and_the_background_thread_match_the_model)
{
    const uint64_t runs = test_scaled(1, 10);
    struct rng rng = rng_from(test_seed());
    uint64_t actions = 0;
    uint64_t losses = 0;
    for (uint64_t run = 1; run <= runs; run++) {
        sim_mount(&mount, sim_volume_create(128 * MIB / BLOCK_BYTES, rng_next(&rng)));
        for (uint32_t i = 0; i < SIM_WORKERS; i++) {
            struct fs_stat root;
            require_eq(
                fs_getattr(mount.fs, sim_create(&mount, FS_ROOT_INO, test_text("%u", i), S_IFDIR), &root), 0);
            clients[i] = (struct client){.worker = i, .rng = rng_from(rng_next(&rng))};
            model_init(&clients[i].model, &root);
        }
        require_eq(fs_sync_all(mount.fs), 0);
        for (uint32_t round = 0; round < ROUNDS; round++)
            losses += run_round(&rng);
        for (uint32_t i = 0; i < SIM_WORKERS; i++) {
            actions += clients[i].model.step;
            model_free(&clients[i].model);
        }
        sim_mount_close(&mount);
        if (run == runs || run % 5 == 0)
            test_note("%d clients: %" PRIu64 " actions, %" PRIu64 " daemon crashes, %" PRIu64 " power losses",
                      SIM_WORKERS, actions, run * ROUNDS - losses, losses);
    }
}
END_TEST

/* ---- One call of the device is held up. If that stalls the test itself, it times out. ---- */

#define FILE_BYTES (256 * KIB)

static struct {
    enum sim_call call;
    atomic_bool armed;
    sem_t reached;
    sem_t opened;
} gate;

static const uint8_t *data;

static void hold_once(enum sim_call call, void *context)
{
    (void)context;
    if (call != gate.call || !atomic_exchange(&gate.armed, false))
        return;
    sem_post(&gate.reached);
    sem_wait(&gate.opened);
}

static pthread_t start_held(enum sim_call call, void *(*run)(void *), uint64_t *ino)
{
    pthread_t thread;
    sem_init(&gate.reached, 0, 0);
    sem_init(&gate.opened, 0, 0);
    gate.call = call;
    gate.armed = true;
    sim_dev_set_gate(mount.dev, hold_once, NULL);
    require_eq(pthread_create(&thread, NULL, run, ino), 0);
    sem_wait(&gate.reached);
    return thread;
}

static void let_go(pthread_t thread)
{
    sem_post(&gate.opened);
    pthread_join(thread, NULL);
}

static void *sync_file(void *ino)
{
    require_eq(fs_fsync(mount.fs, *(uint64_t *)ino), 0);
    return NULL;
}

static void *read_file(void *ino)
{
    require_eq(sim_verify(&mount, *(uint64_t *)ino, 0, data, FILE_BYTES), 0);
    return NULL;
}

static uint64_t make_file(const char *name)
{
    if (!mount.fs)
        sim_mount(&mount, sim_volume_create(64 * MIB / BLOCK_BYTES, test_seed()));
    data = draw_bytes(&(struct rng){1});
    const uint64_t ino = sim_create(&mount, FS_ROOT_INO, name, S_IFREG);
    sim_write(&mount, ino, 0, data, FILE_BYTES);
    return ino;
}

static void make_cold(void)
{
    require_eq(fs_sync_all(mount.fs), 0);
    require_eq(fs_checkpoint(mount.fs), 0);
    sim_crash(&mount);
}

START_TEST(an_fsync_stalls_nobody_else)
{
    uint64_t cold = make_file("cold");
    make_cold();
    uint64_t syncing = make_file("syncing");
    const pthread_t thread = start_held(SIM_FLUSH, sync_file, &syncing);
    uint64_t other = make_file("other");
    read_file(&other);
    read_file(&cold);
    sim_write(&mount, syncing, 0, data, 100);
    read_file(&syncing);
    sim_do(&mount, (struct fs_request){.kind = OP_UNLINK, .ino = FS_ROOT_INO, .name = "cold"});
    let_go(thread);
    sim_mount_close(&mount);
}
END_TEST

/* The read is held at a tree node, or at its data. Meanwhile the file moves, and its blocks are reused. */
START_TEST(a_cold_read_stalls_nobody_else)
{
    uint64_t cold = make_file("cold");
    for (uint32_t i = 0; i < 2000; i++)
        sim_create(&mount, FS_ROOT_INO, test_text("%u", i), S_IFREG);
    uint64_t far = make_file("far");
    make_cold();
    if (_i == 1)
        read_file(&far);
    const pthread_t thread = start_held(SIM_READ, read_file, &far);
    read_file(&cold);
    sim_write(&mount, far, 0, data, FILE_BYTES);
    for (uint32_t i = 1; i < 4; i++) {
        require_eq(fs_sync_all(mount.fs), 0);
        require_eq(fs_checkpoint(mount.fs), 0);
        sim_write(&mount, cold, i * MIB, data + i, MIB / 2);
    }
    let_go(thread);
    require_eq(mount.region.gauges->io_errors, 0);
    sim_mount_close(&mount);
}
END_TEST

static void note_wait(void *waiting)
{
    static _Thread_local bool noted;
    if (!noted)
        sem_post(waiting);
    noted = true;
}

START_TEST(fsyncs_that_wait_together_share_one_flush)
{
    uint64_t inos[8];
    pthread_t threads[ARRAY_COUNT(inos)];
    inos[0] = make_file("0");
    sync_file(&inos[0]); /* the first commit of a mount also flushes the superblocks */
    sim_write(&mount, inos[0], 0, data, BLOCK_BYTES);
    threads[0] = start_held(SIM_FLUSH, sync_file, &inos[0]);
    const uint64_t flushes = sim_dev_counts(mount.dev).flushes;
    for (size_t i = 1; i < ARRAY_COUNT(inos); i++) {
        inos[i] = sim_create(&mount, FS_ROOT_INO, test_text("%zu", i), S_IFREG);
        sim_write(&mount, inos[i], 0, data, BLOCK_BYTES);
    }
    sem_t waiting;
    sem_init(&waiting, 0, 0);
    fs_set_wait_hook(mount.fs, note_wait, &waiting);
    for (size_t i = 1; i < ARRAY_COUNT(inos); i++) {
        require_eq(pthread_create(&threads[i], NULL, sync_file, &inos[i]), 0);
        sem_wait(&waiting);
    }
    let_go(threads[0]);
    for (size_t i = 1; i < ARRAY_COUNT(inos); i++)
        pthread_join(threads[i], NULL);
    /* The held one, and one for the other seven. */
    require_eq(sim_dev_counts(mount.dev).flushes - flushes, 2);

    lose_power(sim_dev_clone(mount.dev), test_seed());
    for (size_t i = 0; i < ARRAY_COUNT(inos); i++)
        require_eq(sim_verify(&mount, inos[i], 0, data, BLOCK_BYTES), 0);
    sim_mount_close(&mount);
}
END_TEST

/* Each daemon lives for less than the interval. */
START_TEST(the_timer_commits_even_if_the_daemon_keeps_crashing)
{
    uint64_t ino = make_file("file");
    while (mount.region.gauges->commits == 0) {
        fs_start_background(mount.fs, false);
        sleep_us(100000);
        sim_crash(&mount);
    }
    lose_power(sim_dev_clone(mount.dev), test_seed());
    read_file(&ino);
    sim_mount_close(&mount);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("thread");
    test_add_case(suite, clients_and_the_background_thread_match_the_model, 1);
    test_add_case(suite, an_fsync_stalls_nobody_else, 1);
    test_add_case(suite, a_cold_read_stalls_nobody_else, 2);
    test_add_case(suite, fsyncs_that_wait_together_share_one_flush, 1);
    test_add_case(suite, the_timer_commits_even_if_the_daemon_keeps_crashing, 1);
    return suite;
}
