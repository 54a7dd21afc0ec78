#include "test/model/overlap.h"

#include "test/support/require.h"

static _Thread_local struct overlap *running; /* on its own thread */
static _Thread_local struct overlap *waiting; /* on the other, while it is paused */

static void *run(void *argument)
{
    running = argument;
    action_perform(&running->action, running->fs, running->model, &running->outcome);
    running->paused = false;
    sem_post(&running->stopped);
    return NULL;
}

static void await_stop(struct overlap *overlap)
{
    sem_wait(&overlap->stopped);
    waiting = overlap->paused ? overlap : NULL;
    if (!overlap->paused)
        pthread_join(overlap->thread, NULL);
}

void overlap_start(struct overlap *overlap, const struct action *action, struct fs *fs,
                   const struct model *model, uint64_t pause_at)
{
    *overlap = (struct overlap){.action = *action, .fs = fs, .model = model, .pause_at = pause_at};
    sem_init(&overlap->stopped, 0, 0);
    sem_init(&overlap->resumed, 0, 0);
    require_eq(pthread_create(&overlap->thread, NULL, run, overlap), 0);
    await_stop(overlap);
}

void overlap_finish(struct overlap *overlap)
{
    if (!overlap->paused)
        return;
    sem_post(&overlap->resumed);
    await_stop(overlap);
}

void overlap_note_io(void)
{
    if (!running || --running->pause_at != 0)
        return;
    running->paused = true;
    sem_post(&running->stopped);
    sem_wait(&running->resumed);
}

int __real_pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex);
int __wrap_pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex);

int __wrap_pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    if (!waiting)
        return __real_pthread_cond_wait(condition, mutex);
    pthread_mutex_unlock(mutex);
    overlap_finish(waiting);
    return pthread_mutex_lock(mutex);
}
