#include "test/dev/fixture.h"

#include <fcntl.h>
#include <grp.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    NOBODY = 65534,
};

const char *fixture_image(const char *name, uint64_t bytes)
{
    const char *path = test_path(name);
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    assert_ok(fd);
    assert_ok(ftruncate(fd, (off_t)bytes));
    close(fd);
    return path;
}

const char *fixture_loop(const char *image, const char *flag)
{
    test_need_root();
    const char *device = MUST_RUN("losetup", "--find", "--show", image, flag);
    /* Where there is a udev it reads each new device, which would pass for a read by the code under test. */
    (void)process_run(ARGV("udevadm", "settle", "--timeout=10"), NULL, 0);
    return device;
}

const char *fixture_mount(const char *name, const char *source, const char *type, const char *options)
{
    test_need_root();
    const char *path = test_path(name);
    assert_ok(mkdir(path, 0755));
    assert_ok(mount(source, path, type, 0, options));
    return path;
}

struct dev *fixture_open(const char *path, struct dev_options options)
{
    struct dev *dev = NULL;
    struct error error;
    ck_assert_msg(dev_open(path, &options, &dev, &error) == 0, "%s", error.text);
    return dev;
}

uint8_t *fixture_pattern(uint64_t seed, uint64_t block, uint32_t blocks)
{
    uint8_t *bytes = must_alloc_blocks(blocks);
    for (uint32_t i = 0; i < blocks; i++) {
        struct rng rng = rng_from(seed << 40 ^ (block + i));
        rng_fill(&rng, bytes + i * BLOCK_BYTES, BLOCK_BYTES);
    }
    return bytes;
}

bool fixture_holds(struct dev *dev, uint64_t seed, uint64_t block, uint32_t blocks)
{
    uint8_t *wanted = fixture_pattern(seed, block, blocks);
    uint8_t *found = must_alloc_blocks(blocks);
    const bool same =
        dev_read(dev, block, blocks, found) == 0 && memcmp(found, wanted, blocks * BLOCK_BYTES) == 0;
    free(found);
    free(wanted);
    return same;
}

int fixture_write(struct dev *dev, uint64_t seed, uint64_t block, uint32_t blocks)
{
    uint8_t *bytes = fixture_pattern(seed, block, blocks);
    const int result = dev_write(dev, block, blocks, bytes);
    free(bytes);
    return result;
}

static int log_fd = -1;

void fixture_capture_log(void)
{
    log_fd = open(test_path("log"), O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    assert_ok(log_fd);
    assert_ok(dup2(log_fd, STDERR_FILENO));
}

const char *fixture_log(void)
{
    char text[16 * KIB];
    const ssize_t length = pread(log_fd, text, sizeof(text), 0);
    assert_ok(length);
    return test_text("%.*s", (int)length, text);
}

void fixture_become_nobody(void)
{
    if (geteuid() != 0)
        return;
    assert_ok(setgroups(0, NULL));
    assert_ok(setgid(NOBODY));
    assert_ok(setuid(NOBODY));
}

pid_t fixture_start_writer(const char *path, uint64_t seed, uint32_t blocks)
{
    const pid_t pid = fork();
    assert_ok(pid);
    if (pid != 0)
        return pid;

    struct dev_io *ios = must_alloc(blocks * sizeof(*ios));
    for (uint32_t i = 0; i < blocks; i++)
        ios[i] = (struct dev_io){DEV_WRITE, 1, i, fixture_pattern(seed, i, 1), 0};
    struct dev *dev = NULL;
    if (dev_open(path, &(struct dev_options){0}, &dev, NULL) == 0 && dev_fence(dev) == 0 &&
        dev_transfer(dev, ios, blocks) == 0)
        pause();
    _exit(EXIT_FAILURE);
}
