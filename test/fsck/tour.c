#include "test/fsck/tour.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define READ_BYTES (8 * BLOCK_BYTES)

enum {
    MAX_NAMES = 100,
};

struct stop {
    uint64_t directory;
    char name[FS_NAME_MAX + 1];
    struct fs_stat stat;
};

struct tour {
    struct sim_mount *mount;
    const struct check_result *verdict;
    uint64_t directory; /* that is being listed */
    size_t count;
    struct stop stops[MAX_NAMES];
    char names[FS_XATTR_MAX];
    _Alignas(BLOCK_BYTES) char buffer[FS_XATTR_MAX];
};

static bool must(const struct tour *tour, int result, const char *what)
{
    if (result != 0 && tour->verdict)
        panic("fsck passed the volume, yet %s fails: %s", what, strerror(-result));
    return result == 0;
}

/* For a call that may be refused, and may meet a block that is marked as lost. */
static void may(const struct tour *tour, int result, const char *what)
{
    if (result == -ESTALE || (result == -EIO && tour->verdict && tour->verdict->damaged_files == 0))
        must(tour, result, what);
}

static void attempt(const struct tour *tour, struct fs_request request)
{
    may(tour, sim_try(tour->mount, request, NULL), op_kind_name(request.kind));
}

static bool take_name(void *context, const struct fs_dirent *entry)
{
    struct tour *tour = context;
    if (tour->count == MAX_NAMES)
        return false;
    if (strcmp(entry->name, ".") != 0 && strcmp(entry->name, "..") != 0) {
        struct stop *stop = &tour->stops[tour->count++];
        stop->directory = tour->directory;
        (void)snprintf(stop->name, sizeof(stop->name), "%s", entry->name);
    }
    return true;
}

static void read_object(struct tour *tour, const struct fs_stat *stat)
{
    struct fs *fs = tour->mount->fs;
    uint32_t bytes = 0;
    uint32_t got = 0;
    if (must(tour, fs_listxattr(fs, stat->ino, tour->names, &bytes), "listxattr"))
        for (const char *name = tour->names; name < tour->names + bytes; name += strlen(name) + 1)
            must(tour, fs_getxattr(fs, stat->ino, name, tour->buffer, &got), "getxattr");
    tour->directory = stat->ino;
    if (S_ISDIR(stat->mode))
        must(tour, fs_readdir(fs, NULL, stat->ino, 0, take_name, tour), "readdir");
    if (S_ISLNK(stat->mode))
        must(tour, fs_readlink(fs, stat->ino, tour->buffer), "readlink");
    for (uint64_t part = 0; S_ISREG(stat->mode) && part <= 2; part++) {
        const uint64_t offset = minus_or_zero(stat->size / 2 * part, READ_BYTES / 2);
        may(tour, fs_read(fs, stat->ino, offset, READ_BYTES, tour->buffer, &got), "read");
        may(tour, fs_seek(fs, stat->ino, offset, part % 2, &(uint64_t){0}), "lseek");
    }
}

static void read_all(struct tour *tour)
{
    struct fs_answer answer;
    if (must(tour, fs_getattr(tour->mount->fs, FS_ROOT_INO, &answer.stat), "getattr"))
        read_object(tour, &answer.stat);
    for (struct stop *stop = tour->stops; stop < tour->stops + tour->count; stop++) {
        const struct fs_request lookup = {.kind = OP_LOOKUP, .ino = stop->directory, .name = stop->name};
        if (must(tour, sim_try(tour->mount, lookup, &answer), "lookup")) {
            stop->stat = answer.stat;
            read_object(tour, &stop->stat);
        }
    }
}

/* It asks only what the kernel would, given the attributes that it was told. */
static void change_object(const struct tour *tour, const struct stop *stop, bool remove)
{
    const uint64_t ino = stop->stat.ino;
    const uint64_t middle = stop->stat.size / 2;
    if (S_ISREG(stop->stat.mode)) {
        attempt(tour, (struct fs_request){
                          .kind = OP_WRITE, .ino = ino, .offset = middle / 2, .data = "bytes", .length = 5});
        attempt(tour, (struct fs_request){
                          .kind = OP_SETATTR, .ino = ino, .flags = FS_SET_SIZE, .length = middle + 1});
    }
    if (S_ISDIR(stop->stat.mode))
        attempt(tour,
                (struct fs_request){.kind = OP_CREATE, .ino = ino, .name = "tour", .mode = S_IFDIR | 0755});
    attempt(tour, (struct fs_request){
                      .kind = OP_SETXATTR, .ino = ino, .name = "user.long", .data = "v", .length = 1});
    const enum op_kind removal = S_ISDIR(stop->stat.mode) ? OP_RMDIR : OP_UNLINK;
    attempt(tour, (struct fs_request){.kind = remove ? removal : OP_RENAME,
                                      .ino = stop->directory,
                                      .name = stop->name,
                                      .new_parent = FS_ROOT_INO,
                                      .new_name = stop->name + (stop->name[1] > '.')});
}

static void change_all(struct tour *tour)
{
    for (size_t i = tour->count; i-- > 0;)
        if (tour->stops[i].stat.ino != 0)
            change_object(tour, &tour->stops[i], i % 2);
    may(tour, fs_checkpoint(tour->mount->fs), "a checkpoint");
}

void tour_mount(struct sim_mount *mount, const struct check_result *verdict)
{
    struct tour *tour = memset(must_alloc_blocks(sizeof(*tour) / BLOCK_BYTES), 0, sizeof(*tour));
    tour->mount = mount;
    tour->verdict = verdict;
    read_all(tour);
    change_all(tour);
    if (must(tour, sim_mount_try_recover(mount), "recovery"))
        must(tour, fs_finish(mount->fs, &mount->error), "unmounting");
    free(tour);

    struct check_result result;
    if (verdict &&
        (check_volume(mount->dev, &(struct check_options){0}, &result, NULL) != 0 || result.problems))
        panic("fsck passed the volume, yet using it left a problem: %s", result.first_problem);
}

void tour_device(struct dev *dev, const struct check_result *verdict)
{
    struct sim_mount mount;
    if (sim_mount_try(&mount, sim_dev_clone(dev), SIM_OPTIONS) == 0)
        tour_mount(&mount, verdict);
    else if (verdict)
        panic("fsck passed the volume, yet it does not mount: %s", mount.error.text);
    sim_mount_close(&mount);
}
