#include "supervisor/kernel.h"

#define FUSE_USE_VERSION 314
#include <fuse.h>

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "supervisor/mount_table.h"
#include "util/escape.h"
#include "util/process.h"

#define READ_AHEAD_KIB 4096

/* libfuse and fusermount3 report on stderr alone. Their words are caught, to go into one line of ours. */
struct complaint {
    int file;
    int real_stderr;
    char text[512];
};

static void complaint_listen(struct complaint *complaint)
{
    complaint->file = memfd_create("ananke-stderr", MFD_CLOEXEC);
    complaint->real_stderr = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    if (complaint->file >= 0 && complaint->real_stderr >= 0)
        dup2(complaint->file, STDERR_FILENO);
}

static void complaint_collect(struct complaint *complaint)
{
    dup2(complaint->real_stderr, STDERR_FILENO);
    char raw[sizeof(complaint->text)] = "";
    (void)!pread(complaint->file, raw, sizeof(raw) - 1, 0);
    escape_into(complaint->text, sizeof(complaint->text), raw, strcspn(raw, "\n"));
    fd_close(&complaint->file);
    fd_close(&complaint->real_stderr);
}

static int check_fuse_device(struct error *error)
{
    const int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (fd >= 0)
        return close(fd);
    if (errno == EACCES || errno == EPERM)
        return error_set(error, -errno, "/dev/fuse: %s; give this user access to it (mode 0666 is usual)",
                         strerror(errno));
    return error_set(error, -errno,
                     "/dev/fuse: %s; run 'modprobe fuse', or start the container with --device /dev/fuse",
                     strerror(errno));
}

int kernel_check(const char *dir, struct error *error)
{
    struct stat status;
    if (stat(dir, &status) != 0)
        return error_set(error, -errno, "%s: %s; choose another mount point", escape(dir).text,
                         strerror(errno));
    if (!S_ISDIR(status.st_mode))
        return error_set(error, -ENOTDIR, "%s: not a directory; give the target first, then the mount point",
                         escape(dir).text);
    if (geteuid() != 0 && access(dir, W_OK | X_OK) != 0)
        return error_set(error, -errno, "%s: %s; mount on a directory that you can write to, or as root",
                         escape(dir).text, strerror(errno));
    return check_fuse_device(error);
}

/* Root gets what a disk filesystem gives: open to all users, with setuid programs and devices. */
static char *list_fuse_options(const char *target, const struct mount_options *options, bool as_fuseblk)
{
    char source[sizeof("fsname=") + PATH_MAX];
    (void)snprintf(source, sizeof(source), "fsname=%s", target);
    char *list = NULL;
    if (fuse_opt_add_opt(&list, "subtype=ananke,default_permissions") != 0 ||
        fuse_opt_add_opt_escaped(&list, source) != 0 ||
        (geteuid() == 0 && fuse_opt_add_opt(&list, "allow_other,suid,dev") != 0) ||
        (as_fuseblk && fuse_opt_add_opt(&list, "blkdev,blksize=4096") != 0) ||
        (options->fs.read_only && fuse_opt_add_opt(&list, "ro") != 0) ||
        (options->kernel[0] && fuse_opt_add_opt(&list, options->kernel) != 0))
        panic("out of memory");
    return list;
}

/* Only root may, and only before the answer to INIT, which can lower the figure but not raise it. */
static void raise_read_ahead(dev_t device, bool as_fuseblk)
{
    char path[80];
    (void)snprintf(path, sizeof(path), "/sys/class/bdi/%u:%u%s/read_ahead_kb", major(device), minor(device),
                   as_fuseblk ? "-fuseblk" : "");
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0)
        dprintf(fd, "%d", READ_AHEAD_KIB);
    fd_close(&fd);
}

static const char *remedy_for(const char *complaint)
{
    if (strstr(complaint, "user_allow_other"))
        return "set it there, or leave the option out";
    if (strstr(complaint, "exec"))
        return "install the fuse3 package";
    if (strstr(complaint, strerror(EBUSY)))
        return "the target is in use: unmount it first";
    return "check the options and that you may mount here (a container needs CAP_SYS_ADMIN)";
}

int kernel_mount(const char *target, const char *dir, const struct mount_options *options, bool as_fuseblk,
                 dev_t *device, struct error *error)
{
    char *list = list_fuse_options(target, options, as_fuseblk);
    struct complaint complaint;
    complaint_listen(&complaint);
    const int fuse_fd = fuse_open_channel(dir, list);
    complaint_collect(&complaint);
    free(list);
    if (fuse_fd < 0)
        return error_set(error, -EPERM, "%s: cannot mount (%s); %s", escape(dir).text, complaint.text,
                         remedy_for(complaint.text));
    (void)fcntl(fuse_fd, F_SETFD, FD_CLOEXEC);

    struct mount_entry entry;
    const int result = mount_table_find(dir, &entry, NULL, error);
    if (result != 0) {
        close(fuse_fd);
        (void)kernel_unmount(dir, NULL);
        return result;
    }
    *device = entry.device;
    raise_read_ahead(entry.device, as_fuseblk);
    return fuse_fd;
}

static unsigned long flags_of(const struct mount_options *options)
{
    static const struct {
        const char *sets;
        const char *clears;
        unsigned long flag;
    } meanings[] = {
        {"nosuid", "suid", MS_NOSUID},     {"nodev", "dev", MS_NODEV},       {"noexec", "exec", MS_NOEXEC},
        {"sync", "async", MS_SYNCHRONOUS}, {"noatime", "atime", MS_NOATIME},
    };
    unsigned long flags = options->fs.read_only ? MS_RDONLY : 0;
    char list[OPTIONS_MAX_BYTES];
    memcpy(list, options->kernel, sizeof(list));
    struct option_text option;
    for (char *rest = list; option_next(&rest, &option);) {
        for (size_t i = 0; i < ARRAY_COUNT(meanings); i++) {
            if (option_is(&option, meanings[i].sets))
                flags |= meanings[i].flag;
            else if (option_is(&option, meanings[i].clears))
                flags &= ~meanings[i].flag;
        }
    }
    return flags;
}

int kernel_remount(const char *dir, const struct mount_options *options, struct error *error)
{
    if (mount(NULL, dir, NULL, MS_REMOUNT | flags_of(options), NULL) == 0)
        return 0;
    return error_set(error, -errno, "%s: cannot remount: %s; %s", escape(dir).text, strerror(errno),
                     errno == EBUSY ? "close the files that are open for writing" : "try as root");
}

static int run_fusermount(const char *dir, bool lazily, struct complaint *complaint)
{
    const char *const arguments[] = {"fusermount3", lazily ? "-uz" : "-u", "--", dir, NULL};
    complaint_listen(complaint);
    pid_t pid;
    int status = -1;
    const int number = posix_spawnp(&pid, arguments[0], NULL, NULL, (char *const *)arguments, environ);
    if (number == 0)
        (void)TEMP_FAILURE_RETRY(waitpid(pid, &status, 0));
    else
        dprintf(STDERR_FILENO, "fusermount3: %s", strerror(number));
    complaint_collect(complaint);
    if (status == 0)
        return 0;
    return strstr(complaint->text, strerror(EBUSY)) ? -EBUSY : -EPERM;
}

static int unmount(const char *dir, bool lazily, struct error *error)
{
    if (umount2(dir, UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) == 0)
        return 0;
    int result = -errno;
    struct complaint complaint;
    (void)snprintf(complaint.text, sizeof(complaint.text), "%s", strerror(-result));
    if (result == -EPERM)
        result = run_fusermount(dir, lazily, &complaint);
    if (result == -EBUSY)
        return error_set(error, result,
                         "%s: the mount is busy; stop the programs that use it ('fuser -vm' lists them)",
                         escape(dir).text);
    if (result != 0)
        return error_set(error, result, "%s: cannot unmount (%s); try as root", escape(dir).text,
                         complaint.text);
    return 0;
}

int kernel_unmount(const char *dir, struct error *error)
{
    return unmount(dir, false, error);
}

/* Dirty mapped pages, and all writes under `writeback`, are in the kernel until it is told to send them. */
static void write_out_cache(const char *dir)
{
    const int fd = open(dir, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    (void)syncfs(fd);
    (void)fsync(fd);
    close(fd);
}

static void detach_all(dev_t device)
{
    struct mount_table table;
    (void)mount_table_read(&table, NULL);
    for (size_t i = table.count; i-- > 0;) {
        const struct mount_entry *entry = &table.entries[i];
        /* Whatever has been mounted on top is not ours to remove. */
        if (entry->device != device || mount_is_covered(entry))
            continue;
        write_out_cache(entry->dir);
        struct error error;
        if (unmount(entry->dir, true, &error) != 0)
            log_line(LOG_ERR, "%s", error.text);
    }
    free(table.entries);
}

int kernel_start_detaching(dev_t device)
{
    const pid_t pid = fork();
    if (pid == 0) {
        /* Holding /dev/fuse, it would wait for ever on a mount that everyone else has given up. */
        closelog();
        close_range(STDERR_FILENO + 1, UINT_MAX, 0);
        detach_all(device);
        _exit(EXIT_SUCCESS);
    }
    const int pidfd = pid < 0 ? -1 : pidfd_open(pid, 0);
    return pidfd < 0 ? -errno : pidfd;
}

static short poll_now(int fuse_fd)
{
    struct pollfd watch = {.fd = fuse_fd, .events = POLLIN};
    (void)poll(&watch, 1, 0);
    return watch.revents;
}

bool kernel_is_connected(int fuse_fd)
{
    return !(poll_now(fuse_fd) & POLLERR);
}

bool kernel_has_requests(int fuse_fd)
{
    return poll_now(fuse_fd) & POLLIN;
}
