#include "test/dev/slow_disk.h"

#define FUSE_USE_VERSION 31
#include <fuse.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "test/support/test.h"

enum {
    POLL_US = 1000,
};

static struct slow_disk *served_disk(void)
{
    return fuse_get_context()->private_data;
}

static int disk_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)file;
    *status = (struct stat){.st_mode = strcmp(path, "/") == 0 ? S_IFDIR | 0755 : S_IFREG | 0644,
                            .st_nlink = 1,
                            .st_uid = getuid(),
                            .st_size = (off_t)served_disk()->bytes};
    return 0;
}

static int disk_open(const char *path, struct fuse_file_info *file)
{
    (void)path;
    file->direct_io = 1;
    return 0;
}

static int next_failure(struct slow_disk *disk)
{
    return disk->failures > 0 && disk->failures-- > 0 ? -disk->fail_with : 0;
}

/* How much of a transfer to carry out, or a negative errno. */
static int admit(struct slow_disk *disk, size_t bytes, off_t offset)
{
    const int failure = next_failure(disk);
    bytes = min_u64(bytes, minus_or_zero(disk->bytes, (uint64_t)offset));
    return failure ? failure : (int)(disk->most_bytes ? min_u64(bytes, disk->most_bytes) : bytes);
}

static int disk_read(const char *path, char *buffer, size_t bytes, off_t offset, struct fuse_file_info *file)
{
    (void)path;
    (void)file;
    struct slow_disk *disk = served_disk();
    if (disk->writes_held > 0)
        disk->reads_while_held++;
    const int result = admit(disk, bytes, offset);
    if (result > 0)
        memcpy(buffer, disk->data + offset, (size_t)result);
    return result;
}

static int disk_write(const char *path, const char *buffer, size_t bytes, off_t offset,
                      struct fuse_file_info *file)
{
    (void)path;
    (void)file;
    struct slow_disk *disk = served_disk();
    const bool held = disk->hold_writes;
    disk->writes_held += held;
    while (held && disk->hold_writes)
        sleep_us(POLL_US);
    const int result = admit(disk, bytes, offset);
    if (result > 0)
        memcpy(disk->data + offset, buffer, (size_t)result);
    disk->writes_held -= held;
    return result;
}

static int disk_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path;
    (void)data_only;
    (void)file;
    return next_failure(served_disk());
}

static void *disk_init(struct fuse_conn_info *connection, struct fuse_config *config)
{
    (void)config;
    /* The usual limit would keep reads waiting behind held writes, unseen. */
    connection->max_background = UINT16_MAX;
    if (served_disk()->mode == SLOW_DISK_SYNCHRONOUS)
        connection->want &= ~(unsigned)FUSE_CAP_ASYNC_DIO;
    return served_disk();
}

static _Noreturn void serve(struct slow_disk *disk, const char *folder)
{
    static const struct fuse_operations operations = {.init = disk_init,
                                                      .getattr = disk_getattr,
                                                      .open = disk_open,
                                                      .read = disk_read,
                                                      .write = disk_write,
                                                      .fsync = disk_fsync};
    char *argv[] = {(char *)"slow_disk", (char *)"-f", (char *)"-omax_threads=256,max_idle_threads=256",
                    (char *)folder, NULL};
    /* Check ends a test's process group. Loop devices still need this one then; test/run ends it later. */
    setsid();
    _exit(fuse_main(ARRAY_COUNT(argv) - 1, argv, &operations, disk));
}

struct slow_disk *slow_disk_start(uint64_t bytes, enum slow_disk_mode mode)
{
    struct slow_disk *disk =
        mmap(NULL, sizeof(*disk) + bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(disk, MAP_FAILED);
    disk->path = test_path("slow/disk");
    disk->bytes = bytes;
    disk->mode = mode;
    const char *folder = test_path("slow");
    assert_ok(mkdir(folder, 0755));

    const pid_t server = fork();
    assert_ok(server);
    if (server == 0)
        serve(disk, folder);
    while (access(disk->path, F_OK) != 0)
        sleep_us(POLL_US);
    return disk;
}

void slow_disk_await_held_write(const struct slow_disk *disk)
{
    while (disk->writes_held == 0)
        sleep_us(POLL_US);
}
