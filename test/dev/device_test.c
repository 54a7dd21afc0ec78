/*
 * What dev/dev.h promises, on every kind of target. The QEMU guest sets ANANKE_SCRATCH_NAMESPACE, and then
 * the same tests overwrite that NVMe namespace instead.
 */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include "test/dev/fixture.h"
#include "util/target.h"

#define TARGET_BYTES (64 * MIB)

static const char *path;
static const char *kind;
static struct dev *dev;

static void use(const char *new_path, const char *new_kind)
{
    path = new_path;
    kind = new_kind;
    dev = fixture_open(path, (struct dev_options){.threads = 2});
}

static void use_image(void)
{
    use(fixture_image("image", TARGET_BYTES), "file");
}

static void use_image_without_io_uring(void)
{
    log_open("test", LOG_TO_NOWHERE);
    sandbox_forbid_call(SYS_io_uring_setup);
    use_image();
}

static void use_loop_512(void)
{
    use(fixture_loop(fixture_image("image", TARGET_BYTES), "--sector-size=512"), "block");
}

static void use_loop_4096(void)
{
    use(fixture_loop(fixture_image("image", TARGET_BYTES), "--sector-size=4096"), "block");
}

static void use_namespace(void)
{
    use(getenv("ANANKE_SCRATCH_NAMESPACE"), "nvme");
}

static void close_target(void)
{
    dev_close(dev);
}

/* A namespace is not new for each test, so no two tests may write the same bytes. */
static uint64_t fresh_seed(void)
{
    return test_seed() + (uint64_t)getpid() * 16;
}

START_TEST(reports_its_kind_and_size)
{
    ck_assert_str_eq(dev->kind, kind);
    ck_assert_str_eq(dev->name, path);
    ck_assert_uint_eq(dev->blocks, TARGET_BYTES / BLOCK_BYTES);
    ck_assert_int_eq(dev_measure(dev), 0);
    ck_assert_uint_eq(dev->blocks, TARGET_BYTES / BLOCK_BYTES);
}

START_TEST(transfers_of_any_length_read_back_and_spare_their_neighbours)
{
    static const uint32_t lengths[] = {1, 2, 126, 127, 128, 129, 255, 256, 257, 1025};
    const uint64_t seed = fresh_seed();
    for (size_t i = 0; i < ARRAY_COUNT(lengths); i++) {
        const uint64_t after = 8 + lengths[i];
        ck_assert_int_eq(fixture_write(dev, seed, 7, 1), 0);
        ck_assert_int_eq(fixture_write(dev, seed, after, 1), 0);
        ck_assert_int_eq(fixture_write(dev, seed + 1 + i, 8, lengths[i]), 0);
        ck_assert(fixture_holds(dev, seed + 1 + i, 8, lengths[i]));
        ck_assert(!fixture_holds(dev, seed + i, 8, lengths[i]));
        ck_assert(fixture_holds(dev, seed, 7, 1) && fixture_holds(dev, seed, after, 1));
    }
}

START_TEST(blocks_are_where_ordinary_io_finds_them)
{
    const uint64_t last = dev->blocks - 1;
    ck_assert_int_eq(fixture_write(dev, fresh_seed(), last, 1), 0);
    ck_assert_int_eq(dev_flush(dev), 0);

    struct target target;
    ck_assert_int_eq(target_identify(path, &target, NULL), 0);
    const int fd = open(target.block_path, O_RDONLY | O_CLOEXEC);
    uint8_t found[BLOCK_BYTES];
    assert_ok(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED));
    ck_assert_int_eq(pread(fd, found, sizeof(found), (off_t)(last * BLOCK_BYTES)), sizeof(found));
    uint8_t *wanted = fixture_pattern(fresh_seed(), last, 1);
    ck_assert_mem_eq(found, wanted, sizeof(found));
    free(wanted);
    close(fd);
}

/* Even blocks are read, odd ones written, and every fifth entry is empty. */
START_TEST(a_mixed_batch_deeper_than_the_queue_completes)
{
    enum {
        COUNT = 600
    };
    const uint64_t old = fresh_seed();
    ck_assert_int_eq(fixture_write(dev, old, 0, COUNT), 0);
    uint8_t *bytes = fixture_pattern(old + 1, 0, COUNT);
    struct dev_io ios[COUNT];
    for (uint32_t i = 0; i < COUNT; i++)
        ios[i] = (struct dev_io){i % 2 ? DEV_WRITE : DEV_READ, i % 5 != 0, i, bytes + i * BLOCK_BYTES, 1};
    ck_assert_int_eq(dev_transfer(dev, ios, COUNT), 0);

    for (uint32_t i = 0; i < COUNT; i++) {
        const bool moved = i % 5 != 0;
        uint8_t *in_memory = fixture_pattern(moved && i % 2 == 0 ? old : old + 1, i, 1);
        ck_assert_int_eq(ios[i].result, 0);
        ck_assert(memcmp(ios[i].buffer, in_memory, BLOCK_BYTES) == 0);
        ck_assert(fixture_holds(dev, moved && i % 2 ? old + 1 : old, i, 1));
        free(in_memory);
    }
    free(bytes);
}

START_TEST(nothing_beyond_the_end_is_touched)
{
    ck_assert_int_eq(fixture_write(dev, fresh_seed(), dev->blocks - 1, 1), 0);
    ck_assert_int_eq(fixture_write(dev, 0, dev->blocks - 1, 2), -EIO);
    ck_assert_int_eq(fixture_write(dev, 0, UINT64_MAX, 2), -EIO);
    ck_assert_int_eq(dev_discard(dev, dev->blocks - 1, 2), -EINVAL);
    ck_assert(fixture_holds(dev, fresh_seed(), dev->blocks - 1, 1));
}

START_TEST(discard_drops_its_range_and_no_more)
{
    const uint64_t seed = fresh_seed();
    ck_assert_int_eq(fixture_write(dev, seed, 0, 768), 0);
    ck_assert_int_eq(dev_discard(dev, 256, 256), 0);
    ck_assert_int_eq(dev_discard(dev, 0, 0), 0);
    ck_assert(fixture_holds(dev, seed, 0, 256) && fixture_holds(dev, seed, 512, 256));
    ck_assert(!fixture_holds(dev, seed, 256, 1) && !fixture_holds(dev, seed, 511, 1));
    ck_assert_int_eq(dev_discard(dev, 0, dev->blocks), 0);
    ck_assert(!fixture_holds(dev, seed, 0, 1));
}

START_TEST(a_read_only_open_changes_nothing)
{
    const uint64_t seed = fresh_seed();
    log_open("test", LOG_TO_NOWHERE);
    ck_assert_int_eq(fixture_write(dev, seed, 0, 300), 0);
    struct dev *reader = fixture_open(path, (struct dev_options){.read_only = true});
    ck_assert_int_eq(dev_fence(reader), 0);
    ck_assert_int_eq(dev_flush(reader), 0);
    ck_assert_int_lt(fixture_write(reader, seed + 1, 0, 1), 0);
    ck_assert_int_lt(fixture_write(reader, seed + 1, 0, 300), 0);
    ck_assert_int_lt(dev_discard(reader, 0, 300), 0);
    ck_assert(fixture_holds(reader, seed, 0, 300));
    dev_close(reader);
}

/* Returns NULL if all went well. */
static void *churn(void *lane)
{
    const uint64_t first = *(uint64_t *)lane * 512;
    struct rng rng = rng_from(test_seed() + first);
    for (uint64_t round = 0; round < test_scaled(6, 200); round++) {
        const uint32_t blocks = (uint32_t)(round % 3 ? rng_between(&rng, 1, 8) : rng_between(&rng, 257, 300));
        const uint64_t seed = rng_next(&rng);
        if (fixture_write(dev, seed, first, blocks) != 0 || (round % 4 == 0 && dev_flush(dev) != 0) ||
            !fixture_holds(dev, seed, first, blocks))
            return lane;
    }
    return NULL;
}

START_TEST(more_threads_than_planned_all_get_their_own_bytes)
{
    pthread_t threads[8];
    uint64_t lanes[ARRAY_COUNT(threads)];
    for (size_t i = 0; i < ARRAY_COUNT(threads); i++) {
        lanes[i] = i;
        ck_assert_int_eq(pthread_create(&threads[i], NULL, churn, &lanes[i]), 0);
    }
    for (size_t i = 0; i < ARRAY_COUNT(threads); i++) {
        void *failed = NULL;
        pthread_join(threads[i], &failed);
        ck_assert_ptr_null(failed);
    }
}

static _Atomic unsigned signals_seen;

static void count_signal(int signal)
{
    (void)signal;
    signals_seen++;
}

START_TEST(signals_do_not_disturb_a_call)
{
    assert_ok(sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_signal}, NULL));
    assert_ok(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL));
    uint64_t lane = 0;
    void *failed = NULL;
    while (!failed && signals_seen < 50)
        failed = churn(&lane);
    assert_ok(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL));
    ck_assert_ptr_null(failed);
}

static void *pass_fence(void *successor)
{
    return dev_fence(successor) == 0 ? successor : NULL;
}

START_TEST(the_fence_opens_when_its_holder_closes)
{
    struct dev *successor = fixture_open(path, (struct dev_options){0});
    ck_assert_int_eq(dev_fence(dev), 0);
    pthread_t thread;
    void *passed = NULL;
    ck_assert_int_eq(pthread_create(&thread, NULL, pass_fence, successor), 0);
    sleep_us(50000);
    ck_assert_int_eq(pthread_tryjoin_np(thread, &passed), EBUSY);
    dev_close(dev);
    pthread_join(thread, &passed);
    ck_assert_ptr_nonnull(passed);
    dev = successor;
}

static void add_target(Suite *suite, const char *name, SFun set_up)
{
    TCase *tests = tcase_create(name);
    tcase_add_checked_fixture(tests, set_up, close_target);
    tcase_add_test(tests, reports_its_kind_and_size);
    tcase_add_test(tests, transfers_of_any_length_read_back_and_spare_their_neighbours);
    tcase_add_test(tests, blocks_are_where_ordinary_io_finds_them);
    tcase_add_test(tests, a_mixed_batch_deeper_than_the_queue_completes);
    tcase_add_test(tests, nothing_beyond_the_end_is_touched);
    tcase_add_test(tests, discard_drops_its_range_and_no_more);
    tcase_add_test(tests, a_read_only_open_changes_nothing);
    tcase_add_test(tests, more_threads_than_planned_all_get_their_own_bytes);
    tcase_add_test(tests, signals_do_not_disturb_a_call);
    tcase_add_test(tests, the_fence_opens_when_its_holder_closes);
    suite_add_tcase(suite, tests);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("device");
    if (getenv("ANANKE_SCRATCH_NAMESPACE")) {
        add_target(suite, "nvme", use_namespace);
        return suite;
    }
    add_target(suite, "image", use_image);
    add_target(suite, "pread", use_image_without_io_uring);
    add_target(suite, "loop512", use_loop_512);
    add_target(suite, "loop4096", use_loop_4096);
    return suite;
}
