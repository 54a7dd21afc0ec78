#include "fs/fuse/server.h"

#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>

#include "fs/fuse/suspects.h"
#include "util/crc.h"
#include "util/fault.h"
#include "util/memory.h"

#define REPLAY_HEAP_BYTES (8 * MIB) /* about what a journal and a p-log come to */
#define SIGNAL_STACK_BYTES (64 * KIB)

enum {
    OTHER_DEVICE_USERS = 2, /* the main thread and the core's background thread */
};

struct server {
    struct fs_options options;
    struct region region;
    struct dev *dev;
    struct fs *fs;
    struct duty duty;
    int unmounted_fd;
    uint32_t worker_count;
    struct worker *workers;
    _Atomic uint32_t workers_started;
    bool after_fault;
    bool on_trial; /* the leftovers are suspects */
    bool stopped;
    sem_t first_may_start;
    sem_t others_may_start;
    struct pulse pulse; /* of the main thread */
};

/* ---- Threads ---- */

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) {
    }
}

static void start_serving(struct server *server)
{
    if (server->on_trial)
        suspects_try(server->workers, server->worker_count);
    for (uint32_t i = 1; i < server->worker_count; i++)
        sem_post(&server->others_may_start);
    if (!server->duty.closed)
        fs_start_background(server->fs, server->after_fault);
}

static void *run_worker(void *context)
{
    struct server *server = context;
    struct worker *worker = &server->workers[server->workers_started++];
    /* The handler that tells the supervisor of a fault must run even if the fault is in the stack. */
    static _Thread_local uint8_t signal_stack[SIGNAL_STACK_BYTES];
    stack_t former;
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof(signal_stack)}, &former);

    await(worker == server->workers ? &server->first_may_start : &server->others_may_start);
    if (worker == server->workers)
        start_serving(server);
    worker_finish_leftover(worker);
    if (worker_serve(worker) == -ENODEV) {
        duty_close(&server->duty);
        (void)eventfd_write(server->unmounted_fd, 1);
    }
    sigaltstack(&former, NULL);
    return NULL;
}

static int prepare_workers(struct server *server)
{
    server->workers = must_zalloc(server->worker_count * sizeof(*server->workers));
    sem_init(&server->first_may_start, 0, 0);
    sem_init(&server->others_may_start, 0, 0);
    server->unmounted_fd = eventfd(0, EFD_CLOEXEC);
    int result = server->unmounted_fd < 0 ? -errno : duty_init(&server->duty);
    for (uint32_t i = 0; result == 0 && i < server->worker_count; i++) {
        server->workers[i].duty = &server->duty;
        result = session_init(&server->workers[i].session, server->fs, &server->options, &server->region, i);
    }
    for (uint32_t i = 0; result == 0 && i < server->worker_count; i++)
        result = -pthread_create(&server->workers[i].thread, NULL, run_worker, server);
    return result;
}

/* ---- Life cycle ---- */

int server_prepare(const char *target, const char *known_as, const struct fs_options *options, int region_fd,
                   struct server **out, struct error *error)
{
    struct server *server = must_zalloc(sizeof(*server));
    *out = server;
    server->options = *options;
    if (options->no_memory_checks)
        memory_checks_disable();
    int result = region_map(region_fd, &server->region, error);
    if (result != 0)
        return result;
    region_populate(&server->region);
    server->worker_count = (uint32_t)server->region.layout.workers;
    const struct dev_options dev_options = {options->read_only, server->worker_count + OTHER_DEVICE_USERS,
                                            known_as};
    result = dev_open(target, &dev_options, &server->dev, error);
    if (result != 0)
        return result;
    server->fs = fs_create(server->dev, &server->region, options);
    fs_set_wait_hook(server->fs, worker_on_wait, NULL);
    result = prepare_workers(server);
    heap_warm(REPLAY_HEAP_BYTES);
    return result == 0 ? 0
                       : error_set(error, result, "cannot start the workers: %s; check ulimit -u and -n",
                                   strerror(-result));
}

int server_recover(struct server *server, struct fs_recovery *report, struct error *error)
{
    pulse_begin(&server->pulse);
    const int result = fs_recover(server->fs, report, error);
    pulse_end();
    return result;
}

int server_take_over(struct server *server, int fuse_fd, bool after_fault, struct error *error)
{
    const int result = duty_open(&server->duty, fuse_fd);
    if (result != 0)
        return error_set(error, result, "cannot watch /dev/fuse: %s", strerror(-result));
    for (struct worker *worker = server->workers; worker < server->workers + server->worker_count; worker++) {
        worker->session.fuse_fd = fuse_fd;
        worker->leftover = slot_inherit(&worker->session.slot, fuse_fd);
        if (worker->leftover == SLOT_EMPTY)
            session_clear(&worker->session);
    }
    FAULT_POINT("takeover.inherited");
    server->after_fault = after_fault;
    server->on_trial = suspects_charge(server->workers, server->worker_count, after_fault);
    return 0;
}

void server_start(struct server *server)
{
    sem_post(&server->first_may_start);
}

int server_unmounted_fd(const struct server *server)
{
    return server->unmounted_fd;
}

bool server_is_lively(struct server *server)
{
    bool lively = pulse_is_lively(&server->pulse);
    lively &= pulse_is_lively(fs_background_pulse(server->fs));
    for (uint32_t i = 0; i < server->worker_count; i++)
        lively &= pulse_is_lively(&server->workers[i].pulse);
    return lively;
}

void server_stop(struct server *server)
{
    if (server->stopped)
        return;
    server->stopped = true;
    duty_close(&server->duty);
    server_start(server);
    for (uint32_t i = 0; i < server->worker_count; i++)
        pthread_join(server->workers[i].thread, NULL);
}

int server_finish(struct server *server, struct error *error)
{
    server_stop(server);
    pulse_begin(&server->pulse);
    /* If this daemon never took over, the slots' callers are gone, but their entries are still held. */
    for (uint32_t i = 0; i < server->worker_count; i++)
        session_clear(&server->workers[i].session);
    const int result = fs_finish(server->fs, error);
    pulse_end();
    return result;
}

struct fs *server_fs(struct server *server)
{
    return server->fs;
}

struct pulse *server_pulse(struct server *server)
{
    return &server->pulse;
}

const struct dev *server_dev(const struct server *server)
{
    return server->dev;
}
