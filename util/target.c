#include "util/target.h"

#include <fcntl.h>
#include <glob.h>
#include <linux/nvme_ioctl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "util/escape.h"

/* Reads a one-line sysfs file, without its newline. */
static int read_line(const char *path, char *line, size_t size)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    const ssize_t length = read(fd, line, size - 1);
    close(fd);
    if (length <= 0)
        return -ENODATA;
    line[line[length - 1] == '\n' ? length - 1 : length] = '\0';
    return 0;
}

/* The path of `entry` in the sysfs directory of a device node. */
static int sysfs_path(const char *node, const char *entry, char path[PATH_MAX])
{
    struct stat status;
    if (stat(node, &status) != 0)
        return -errno;
    (void)snprintf(path, PATH_MAX, "/sys/dev/%s/%u:%u/%s", S_ISBLK(status.st_mode) ? "block" : "char",
                   major(status.st_rdev), minor(status.st_rdev), entry);
    return 0;
}

static int read_attribute(const char *node, const char *attribute, char *line, size_t size)
{
    char path[PATH_MAX];
    const int result = sysfs_path(node, attribute, path);
    return result ? result : read_line(path, line, size);
}

int target_block_attribute(const char *block_path, const char *attribute, uint64_t *value)
{
    char line[32];
    const int result = read_attribute(block_path, attribute, line, sizeof(line));
    if (result == 0)
        *value = strtoull(line, NULL, 10);
    return result;
}

static bool is_of_class(const char *node, const char *class)
{
    char link[PATH_MAX];
    char directory[PATH_MAX];
    return sysfs_path(node, "subsystem", link) == 0 && realpath(link, directory) &&
           strcmp(basename(directory), class) == 0;
}

/* Returns the id, or a negative errno. */
static int64_t namespace_id(const char *node)
{
    uint64_t id = 0;
    if (target_block_attribute(node, "nsid", &id) == 0)
        return (int64_t)id;
    const int fd = target_open(node, O_RDONLY, NULL);
    if (fd < 0)
        return fd;
    int answer; /* a multipath node gives EAGAIN while none of its paths is up */
    for (int waited = 0;
         (answer = ioctl(fd, NVME_IOCTL_ID)) == -1 && errno == EAGAIN && waited < TARGET_OUTAGE_SECONDS;
         waited++)
        sleep(1);
    close(fd);
    return answer == -1 ? -ENOTTY : (int64_t)(uint32_t)answer;
}

/*
 * A namespace's two nodes hang under one controller or subsystem. The numbers in their names need not agree
 * with each other or with the namespace's id, so each candidate is asked for its id.
 */
static bool find_nvme_twin(const char *node, const char *candidates, char twin[PATH_MAX])
{
    char pattern[PATH_MAX];
    glob_t found;
    if (sysfs_path(node, candidates, pattern) != 0 || glob(pattern, 0, NULL, &found) != 0)
        return false;
    const int64_t id = namespace_id(node);
    bool matched = false;
    for (size_t i = 0; i < found.gl_pathc && id > 0 && !matched; i++) {
        (void)snprintf(twin, PATH_MAX, "/dev/%s", basename(found.gl_pathv[i]));
        matched = namespace_id(twin) == id;
    }
    globfree(&found);
    return matched;
}

/* Without the node the namespace cannot be asked for its id, but both names end in the same "nY". */
static int refuse_unopenable_namespace(const char *node, struct error *error)
{
    char name[PATH_MAX];
    char entry[NAME_MAX];
    char pattern[PATH_MAX];
    glob_t found = {0};
    const char *suffix =
        sysfs_path(node, "", pattern) == 0 && realpath(pattern, name) ? strrchr(name, 'n') : NULL;
    (void)snprintf(entry, sizeof(entry), "device/nvme*%s", suffix ? suffix : "");
    const bool named = suffix && sysfs_path(node, entry, pattern) == 0 && glob(pattern, 0, NULL, &found) == 0;
    error_set(error, -EACCES,
              "%s: cannot use NVMe passthrough: no permission to open it; run as root, or use the block "
              "device /dev/%s instead",
              escape(node).text, named ? basename(found.gl_pathv[0]) : "nvmeXnY");
    globfree(&found);
    return -EACCES;
}

static int identify_character_device(const char *path, struct target *target, struct error *error)
{
    if (is_of_class(path, "nvme"))
        return error_set(error, -ENOTBLK,
                         "%s: is an NVMe controller, not a namespace; name one of its /dev/ngXnY nodes",
                         escape(path).text);
    if (!is_of_class(path, "nvme-generic"))
        return error_set(error, -ENOTBLK,
                         "%s: is a character device but not an NVMe namespace; name an image file, a block "
                         "device or /dev/ngXnY",
                         escape(path).text);
    target->kind = TARGET_NVME;
    if (find_nvme_twin(path, "device/nvme*n*", target->block_path))
        return 0;

    const int64_t id = namespace_id(path);
    if (id == -EACCES || id == -EPERM)
        return refuse_unopenable_namespace(path, error);
    return error_set(error, -ENODEV,
                     "%s: the namespace has no block device in /dev, so other users cannot be kept out; make "
                     "that node available, or use a namespace that the kernel supports",
                     escape(path).text);
}

static int explain_open_failure(const char *path, int flags, int code, struct error *error)
{
    const bool writing = (flags & O_ACCMODE) != O_RDONLY;
    const char *remedy = "check the path";
    if (code == EACCES || code == EPERM)
        remedy = writing ? "get read and write access to it, or run as root"
                         : "get read access to it, or run as root";
    else if (code == EROFS)
        remedy = "make it writable, or use it read-only";
    else if (code == EBUSY || code == ETXTBSY)
        remedy = "stop what is using it";
    return error_set(error, -code, "%s: %s; %s", escape(path).text, strerror(code), remedy);
}

int target_identify(const char *path, struct target *target, struct error *error)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return explain_open_failure(path, O_RDONLY, errno, error);
    (void)snprintf(target->path, sizeof(target->path), "%s", path);
    if (S_ISCHR(status.st_mode))
        return identify_character_device(path, target, error);
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return error_set(error, S_ISDIR(status.st_mode) ? -EISDIR : -ENOTBLK,
                         "%s: is a %s; name an image file, a block device or /dev/ngXnY", escape(path).text,
                         S_ISDIR(status.st_mode) ? "directory" : "pipe or socket");
    target->kind = S_ISREG(status.st_mode) ? TARGET_IMAGE : TARGET_BLOCK;
    memcpy(target->block_path, target->path, sizeof(target->block_path));
    return 0;
}

int target_open(const char *path, int flags, struct error *error)
{
    const int fd = (int)TEMP_FAILURE_RETRY(open(path, flags | O_CLOEXEC | O_NOCTTY));
    return fd >= 0 ? fd : explain_open_failure(path, flags, errno, error);
}

static bool is_same_file(const char *one, const char *other)
{
    struct stat a;
    struct stat b;
    return stat(one, &a) == 0 && stat(other, &b) == 0 && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

static int each_loop_device(const char *image, target_alias_visitor *visit, void *context)
{
    glob_t found;
    if (glob("/sys/block/loop*", 0, NULL, &found) != 0)
        return 0;
    int result = 0;
    for (size_t i = 0; i < found.gl_pathc && result == 0; i++) {
        char node[PATH_MAX];
        char backing[PATH_MAX];
        (void)snprintf(node, sizeof(node), "/dev/%s", basename(found.gl_pathv[i]));
        /* Names first: a stat of someone else's backing file could hang on the filesystem that holds it. */
        if (read_attribute(node, "loop/backing_file", backing, sizeof(backing)) == 0 &&
            strcmp(basename(backing), basename(image)) == 0 && is_same_file(backing, image))
            result = visit(node, ALIAS_LOOP_DEVICE, context);
    }
    globfree(&found);
    return result;
}

int target_each_alias(const struct target *target, target_alias_visitor *visit, void *context)
{
    if (target->kind == TARGET_IMAGE)
        return each_loop_device(target->path, visit, context);
    if (target->kind == TARGET_NVME)
        return visit(target->block_path, ALIAS_NVME_NODE, context);

    char alias[PATH_MAX];
    if (find_nvme_twin(target->path, "device/ng*n*", alias))
        return visit(alias, ALIAS_NVME_NODE, context);
    if (read_attribute(target->path, "../loop/backing_file", alias, sizeof(alias)) == 0)
        return visit(alias, ALIAS_LARGER_FILE, context);
    if (read_attribute(target->path, "loop/backing_file", alias, sizeof(alias)) != 0)
        return 0;
    uint64_t offset = 0;
    uint64_t limit = 0;
    (void)target_block_attribute(target->path, "loop/offset", &offset);
    (void)target_block_attribute(target->path, "loop/sizelimit", &limit);
    return visit(alias, offset == 0 && limit == 0 ? ALIAS_BACKING_FILE : ALIAS_LARGER_FILE, context);
}

static struct flock one_byte(enum target_lock lock, short type)
{
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = lock, .l_len = 1};
}

int target_try_lock(int fd, enum target_lock lock, short type)
{
    struct flock range = one_byte(lock, type);
    if (fcntl(fd, F_OFD_SETLK, &range) == 0)
        return 0;
    return errno == EACCES ? -EAGAIN : -errno;
}

int target_await_lock(int fd, enum target_lock lock, short type)
{
    struct flock range = one_byte(lock, type);
    return TEMP_FAILURE_RETRY(fcntl(fd, F_OFD_SETLKW, &range)) == 0 ? 0 : -errno;
}

bool target_is_locked(int fd, enum target_lock lock)
{
    struct flock range = one_byte(lock, F_WRLCK);
    return fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}
