#include "test/support/volume.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "test/support/status.h"

static const char *program(const struct volume *volume, const char *name)
{
    return test_text("%s/%s", volume->bin, name);
}

void volume_format(struct volume *volume, const char *size)
{
    static unsigned made;
    made++;
    *volume = (struct volume){
        .image = test_path(test_text("image%u", made)),
        .dir = test_path(test_text("mnt%u", made)),
        .bin = SOURCE_ROOT "/build",
    };
    assert_ok(mkdir(volume->dir, 0755));
    MUST_RUN(program(volume, "mkfs.ananke"), "--size", size, volume->image);
}

static const char *fault_file(const struct volume *volume)
{
    return test_text("%s.faults", volume->dir);
}

void volume_use_faults(struct volume *volume)
{
    volume->bin = SOURCE_ROOT "/build/faults";
    volume->faults = fault_control_open(fault_file(volume));
    ck_assert_ptr_nonnull(volume->faults);
}

void volume_mount(struct volume *volume, const char *options)
{
    const char *faults = test_text(FAULT_FILE_VARIABLE "=%s", volume->faults ? fault_file(volume) : "");
    MUST_RUN("env", faults, program(volume, "ananke"), "mount", "-o", options && *options ? options : "rw",
             volume->image, volume->dir);
}

void volume_unmount(struct volume *volume)
{
    MUST_RUN(program(volume, "ananke"), "umount", volume->dir);
}

void volume_check(const struct volume *volume)
{
    MUST_RUN(program(volume, "fsck.ananke"), "-n", volume->image);
}

void volume_remount(struct volume *volume, const char *options)
{
    volume_unmount(volume);
    volume_check(volume);
    volume_mount(volume, options);
}

const char *volume_path(const struct volume *volume, const char *name)
{
    return test_text("%s/%s", volume->dir, name);
}

uint64_t volume_status(const struct volume *volume, const char *key)
{
    const double number = status_number(program(volume, "ananke"), volume->dir, key);
    ck_assert_msg(number >= 0, "`ananke status` gave no %s", key);
    return (uint64_t)number;
}

uint64_t volume_free_bytes(const struct volume *volume)
{
    struct statvfs usage;
    assert_ok(statvfs(volume->dir, &usage));
    return usage.f_bavail * usage.f_frsize;
}

void volume_kill(struct volume *volume)
{
    ck_assert_msg(status_kill_daemon(program(volume, "ananke"), volume->dir, SIGKILL) >= 0,
                  "no daemon took over");
}

/* Reconfiguring a mount, even with no change, shrinks the caches of that mount alone. */
void volume_drop_caches(const struct volume *volume)
{
    const int fd = fspick(AT_FDCWD, volume->dir, FSPICK_CLOEXEC);
    assert_ok(fd);
    assert_ok(fsconfig(fd, FSCONFIG_CMD_RECONFIGURE, NULL, NULL, 0));
    close(fd);
}
