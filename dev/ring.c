#include "dev/ring.h"

#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    RING_DEPTH = 128,
    SHORTAGE_PAUSE_US = 1000,
};

struct ring {
    struct io_uring uring;
    struct ring *next_idle;
    struct piece pieces[RING_DEPTH];
    struct piece *spare[RING_DEPTH]; /* the pieces that are not in flight */
    uint32_t spares;
};

struct ring_pool {
    pthread_mutex_t lock;
    pthread_cond_t returned;
    struct ring *idle;
    uint32_t flags;
};

struct batch {
    struct ring *ring;
    const struct ring_driver *driver;
    struct dev *dev;
    struct dev_io *next; /* the first that is not wholly queued */
    struct dev_io *end;
    uint64_t queued_bytes; /* of `next` */
    uint32_t piece_bytes;
};

static int ring_create(uint32_t flags, struct ring **out)
{
    struct ring *ring = must_zalloc(sizeof(*ring));
    /* The thread that submits also waits, so completions need not interrupt it. */
    int result = io_uring_queue_init(RING_DEPTH, &ring->uring, flags | IORING_SETUP_COOP_TASKRUN);
    if (result == -EINVAL)
        result = io_uring_queue_init(RING_DEPTH, &ring->uring, flags);
    if (result != 0) {
        free(ring);
        return result;
    }
    for (; ring->spares < RING_DEPTH; ring->spares++)
        ring->spare[ring->spares] = &ring->pieces[ring->spares];
    *out = ring;
    return 0;
}

/* A sandbox may allow a ring to be made and still forbid its use. */
static int ring_try_out(struct ring *ring)
{
    io_uring_prep_nop(io_uring_get_sqe(&ring->uring));
    const int result = io_uring_submit_and_wait(&ring->uring, 1);
    if (result < 0)
        return result;
    io_uring_cq_advance(&ring->uring, 1);
    return 0;
}

static void pool_put(struct ring_pool *pool, struct ring *ring)
{
    pthread_mutex_lock(&pool->lock);
    ring->next_idle = pool->idle;
    pool->idle = ring;
    pthread_cond_signal(&pool->returned);
    pthread_mutex_unlock(&pool->lock);
}

static struct ring *pool_pop(struct ring_pool *pool, bool wait)
{
    pthread_mutex_lock(&pool->lock);
    while (wait && !pool->idle)
        pthread_cond_wait(&pool->returned, &pool->lock);
    struct ring *ring = pool->idle;
    if (ring)
        pool->idle = ring->next_idle;
    pthread_mutex_unlock(&pool->lock);
    return ring;
}

/* The pool grows for a caller beyond the number planned. Only if it cannot does that caller queue. */
static struct ring *pool_take(struct ring_pool *pool)
{
    struct ring *ring = pool_pop(pool, false);
    if (!ring && ring_create(pool->flags, &ring) != 0)
        ring = pool_pop(pool, true);
    return ring;
}

int ring_pool_create(uint32_t rings, uint32_t flags, struct ring_pool **out)
{
    struct ring_pool *pool = must_alloc(sizeof(*pool));
    *pool = (struct ring_pool){
        .lock = PTHREAD_MUTEX_INITIALIZER, .returned = PTHREAD_COND_INITIALIZER, .flags = flags};
    struct ring *ring = NULL;
    int result = ring_create(flags, &ring);
    if (result == 0) {
        pool_put(pool, ring);
        result = ring_try_out(ring);
    }
    if (result != 0) {
        ring_pool_destroy(pool);
        return result;
    }
    for (uint32_t i = 1; i < rings && ring_create(flags, &ring) == 0; i++)
        pool_put(pool, ring);
    *out = pool;
    return 0;
}

void ring_pool_destroy(struct ring_pool *pool)
{
    if (!pool)
        return;
    for (struct ring *ring; (ring = pool_pop(pool, false));) {
        io_uring_queue_exit(&ring->uring);
        free(ring);
    }
    free(pool);
}

static void queue_piece(const struct batch *batch, struct piece *piece)
{
    struct io_uring *uring = &batch->ring->uring;
    struct io_uring_sqe *sqe = io_uring_get_sqe(uring); /* there is an entry for every piece */
    memset(sqe, 0, uring->flags & IORING_SETUP_SQE128 ? 2 * sizeof(*sqe) : sizeof(*sqe));
    batch->driver->prepare(batch->dev, piece, sqe);
    io_uring_sqe_set_data(sqe, piece);
}

static void add_piece(const struct batch *batch, struct piece piece)
{
    struct piece *slot = batch->ring->spare[--batch->ring->spares];
    *slot = piece;
    queue_piece(batch, slot);
}

static void fill_ring(struct batch *batch)
{
    while (batch->next < batch->end && batch->ring->spares > 0) {
        struct dev_io *io = batch->next;
        const uint64_t left = io->blocks * BLOCK_BYTES - batch->queued_bytes;
        if (left == 0 || io->result != 0) {
            batch->next++;
            batch->queued_bytes = 0;
            continue;
        }
        const struct piece piece = {.io = io,
                                    .offset = io->block * BLOCK_BYTES + batch->queued_bytes,
                                    .buffer = (uint8_t *)io->buffer + batch->queued_bytes,
                                    .bytes = (uint32_t)min_u64(left, batch->piece_bytes)};
        batch->queued_bytes += piece.bytes;
        add_piece(batch, piece);
    }
}

/* The kernel sends the commands of one submission to the device together only if there are three or more. */
static void pad_pair(struct ring *ring)
{
    if (io_uring_sq_ready(&ring->uring) != 2 || ring->spares == 0)
        return;
    struct piece *padding = ring->spare[--ring->spares];
    struct io_uring_sqe *sqe = io_uring_get_sqe(&ring->uring);
    padding->io = NULL;
    io_uring_prep_nop(sqe);
    io_uring_sqe_set_data(sqe, padding);
}

static void submit_and_wait(const struct batch *batch)
{
    struct ring *ring = batch->ring;
    pad_pair(ring);
    const uint32_t in_flight = RING_DEPTH - ring->spares;
    /* One wake-up for the whole batch, unless there is more to send: then refill at half depth. */
    const uint32_t wanted = batch->next < batch->end ? (in_flight + 1) / 2 : in_flight;
    const int result = io_uring_submit_and_wait(&ring->uring, wanted);
    if (result == -EAGAIN || result == -ENOMEM || result == -EBUSY)
        usleep(SHORTAGE_PAUSE_US);
    else if (result < 0 && result != -EINTR) /* returning would free buffers that the kernel still uses */
        panic("%s: io_uring failed with I/O in flight: %s", batch->dev->name, strerror(-result));
}

static void reap(const struct batch *batch)
{
    struct ring *ring = batch->ring;
    uint32_t pause_ms = 0;
    for (struct io_uring_cqe *cqe; io_uring_peek_cqe(&ring->uring, &cqe) == 0;) {
        struct piece *piece = io_uring_cqe_get_data(cqe);
        const int result = piece->io ? batch->driver->complete(batch->dev, piece, cqe->res) : 0;
        io_uring_cqe_seen(&ring->uring, cqe);
        if (result == PIECE_AGAIN) {
            pause_ms = (uint32_t)max_u64(pause_ms, piece->pause_ms);
            queue_piece(batch, piece);
            continue;
        }
        if (piece->io && piece->io->result == 0)
            piece->io->result = result;
        ring->spare[ring->spares++] = piece;
    }
    if (pause_ms != 0) /* once for all the retries, which have not been submitted yet */
        (void)poll(NULL, 0, (int)pause_ms);
}

static void run_batch(struct ring_pool *pool, struct batch *batch)
{
    for (fill_ring(batch); batch->ring->spares < RING_DEPTH; fill_ring(batch)) {
        submit_and_wait(batch);
        reap(batch);
    }
    pool_put(pool, batch->ring);
}

void ring_pool_run(struct ring_pool *pool, const struct ring_driver *driver, struct dev *dev,
                   struct dev_io *ios, size_t count, uint32_t piece_bytes)
{
    for (size_t i = 0; i < count; i++)
        ios[i].result = 0;
    struct batch batch = {.ring = pool_take(pool),
                          .driver = driver,
                          .dev = dev,
                          .next = ios,
                          .end = ios + count,
                          .piece_bytes = piece_bytes};
    run_batch(pool, &batch);
}

int ring_pool_run_piece(struct ring_pool *pool, const struct ring_driver *driver, struct dev *dev,
                        struct piece piece)
{
    struct dev_io outcome = {0};
    struct batch batch = {
        .ring = pool_take(pool), .driver = driver, .dev = dev, .next = &outcome, .end = &outcome};
    piece.io = &outcome;
    add_piece(&batch, piece);
    run_batch(pool, &batch);
    return outcome.result;
}
