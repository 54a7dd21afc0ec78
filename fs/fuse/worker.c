#include "fs/fuse/worker.h"

#include "util/fault.h"

/* To copy and checksum this much takes longer than to wake another worker. */
#define LARGE_REQUEST_BYTES (64 * KIB)

enum {
    BACKLOG_REQUESTS = 8, /* found waiting in a row */
    MOST_VAIN_POLLS = 6,
};

/* The core calls its wait hook with no word of who waits. */
static _Thread_local struct worker *running;

static void go_off_duty(struct worker *worker)
{
    if (worker->on_duty)
        duty_leave(worker->duty);
    worker->on_duty = false;
}

void worker_on_wait(void *unused)
{
    (void)unused;
    if (running)
        go_off_duty(running);
}

static void begin(struct worker *worker)
{
    running = worker;
    pulse_begin(&worker->pulse);
}

void worker_finish_leftover(struct worker *worker)
{
    struct session *session = &worker->session;
    const struct fs_call call = session_call(session);
    if (worker->leftover == SLOT_EMPTY)
        return;
    begin(worker);
    FAULT_POINT("takeover.leftover");
    if (worker->leftover == SLOT_WHOLE) {
        session_serve(session);
    } else if (fs_is_answerable(session->fs, &call)) { /* its answer comes from the log */
        slot_seal(&session->slot);
        session_serve(session);
    } else {
        log_line(LOG_ERR, "a request was damaged in memory, and fails with EIO; check the machine's memory");
        session_refuse(session, -EIO);
    }
    worker->leftover = SLOT_EMPTY;
    pulse_end();
}

static bool is_large(const struct fuse_in_header *request)
{
    const struct fuse_read_in *read = (const void *)(request + 1);
    return request->len >= LARGE_REQUEST_BYTES || request->opcode == FUSE_COPY_FILE_RANGE ||
           (request->opcode == FUSE_READ && read->size >= LARGE_REQUEST_BYTES);
}

static void serve_one(struct worker *worker)
{
    begin(worker);
    FAULT_POINT("request.read");
    if (is_large(worker->session.slot.request))
        go_off_duty(worker);
    if (worker->session.options->no_memory_checks)
        slot_accept_unsealed(&worker->session.slot);
    else
        slot_seal(&worker->session.slot);
    session_serve(&worker->session);
    pulse_end();
}

static bool skips_poll(struct worker *worker)
{
    if (worker->polls_to_skip == 0)
        return false;
    worker->polls_to_skip--;
    return true;
}

/*
 * A caller that has just been answered is likely to ask again soon. If it keeps not doing so, it is slow, or
 * is waiting for this very processor; so each vain poll doubles the number that are skipped.
 */
static int poll_for_request(struct worker *worker)
{
    const struct duty *duty = worker->duty;
    if (!duty->may_poll || duty->on_duty > duty->most_on_duty)
        return -EAGAIN;
    if (skips_poll(worker))
        return -EAGAIN;
    const uint64_t deadline = monotonic_ns() + worker->session.options->poll_us * NS_PER_US;
    int result = -EAGAIN;
    while (result == -EAGAIN && monotonic_ns() < deadline)
        result = session_receive(&worker->session);
    if (result == 0) {
        worker->vain_polls = 0;
    } else {
        worker->polls_to_skip = (UINT32_C(1) << worker->vain_polls) - 1;
        worker->vain_polls += worker->vain_polls < MOST_VAIN_POLLS;
    }
    return result;
}

/* Returns off duty. */
static int serve_shift(struct worker *worker)
{
    int result = 0;
    for (uint32_t backlog = 0; worker->on_duty && !worker->duty->closed;) {
        result = session_receive(&worker->session);
        backlog = result == 0 ? backlog + 1 : 0;
        if (result == -EAGAIN)
            result = poll_for_request(worker);
        if (result != 0)
            break;
        if (backlog > 0 && backlog % BACKLOG_REQUESTS == 0)
            duty_call_for_help(worker->duty);
        serve_one(worker);
        /* Coming back costs system calls, and pays only by polling: the bell rings for whatever is pending.
         */
        if (!worker->on_duty && !skips_poll(worker))
            worker->on_duty = duty_resume(worker->duty);
    }
    go_off_duty(worker);
    return result == -EAGAIN ? 0 : result;
}

int worker_serve(struct worker *worker)
{
    int result = 0;
    while (result == 0 && !worker->duty->closed) {
        duty_await(worker->duty);
        worker->on_duty = true;
        result = serve_shift(worker);
    }
    return result;
}
