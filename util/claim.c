#include "util/claim.h"

#include <fcntl.h>
#include <glob.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/escape.h"
#include "util/process.h"
#include "util/target.h"

enum {
    LOCK_FD,      /* carries the locks */
    EXCLUSIVE_FD, /* a block device opened with O_EXCL, which keeps out the kernel and other programs */
};

enum {
    RETRY_MIN_US = 500,
    RETRY_MAX_US = 20000,
    /* A holder's descriptors close one by one, and udev opens a device for a moment after each user. */
    EXCLUSIVE_PATIENCE_MS = 250,
    /* Reading every process's mount table is slow, and most holders have left by then. */
    FOREIGN_SEARCH_AFTER_MS = 100,
    NOTICE_AFTER_MS = 2000,
};

static const char own_mount_table[] = "/proc/self/mounts";

struct attempt {
    const char *name;     /* as the user gave it, escaped */
    struct target target; /* under its real path, as mount tables have it */
    uint32_t flags;
    struct claim *claim;
    struct error *error;
    const char *mount_table; /* the one being searched */
    bool table_is_foreign;
};

static uint64_t ms_since(uint64_t start_ns)
{
    return (monotonic_ns() - start_ns) / NS_PER_MS;
}

/* Waits longer as time goes by, and unevenly, so that two read-only claimants do not collide for ever. */
static void pause_before_retry(uint64_t start_ns)
{
    const uint64_t elapsed_ns = monotonic_ns() - start_ns;
    usleep((useconds_t)(RETRY_MIN_US + min_u64(elapsed_ns / NS_PER_US / 8, RETRY_MAX_US) +
                        elapsed_ns % RETRY_MIN_US));
}

/* The kernel escapes '#' in a mount's source, and getmntent(3) leaves that one escape in place. */
static bool source_is(const char *source, const char *path)
{
    static const char hash[] = "\\043";
    for (; *path; path++) {
        if (*source == *path)
            source++;
        else if (*path == '#' && strncmp(source, hash, strlen(hash)) == 0)
            source += strlen(hash);
        else
            return false;
    }
    return *source == '\0';
}

static int refuse_if_source(const struct attempt *attempt, const char *path)
{
    FILE *table = setmntent(attempt->mount_table, "re");
    if (!table)
        return 0;
    const bool direct = path == attempt->target.path;
    int result = 0;
    struct mntent mount;
    char strings[4 * PATH_MAX];
    while (result == 0 && getmntent_r(table, &mount, strings, sizeof(strings))) {
        if (!source_is(mount.mnt_fsname, path))
            continue;
        result = error_set(attempt->error, -EBUSY, "%s: already mounted on %s%s%s%s; unmount it first",
                           attempt->name, escape(mount.mnt_dir).text, direct ? "" : " through ",
                           escape(direct ? "" : path).text,
                           attempt->table_is_foreign ? " in another mount namespace" : "");
    }
    endmntent(table);
    return result;
}

static int refuse_if_alias_is_source(const char *path, enum target_alias alias, void *context)
{
    (void)alias;
    return refuse_if_source(context, path);
}

static int refuse_if_in_table(struct attempt *attempt, const char *table, bool foreign)
{
    attempt->mount_table = table;
    attempt->table_is_foreign = foreign;
    const int result = refuse_if_source(attempt, attempt->target.path);
    return result ? result : target_each_alias(&attempt->target, refuse_if_alias_is_source, attempt);
}

static int refuse_if_mounted_here(struct attempt *attempt)
{
    return refuse_if_in_table(attempt, own_mount_table, false);
}

static int refuse_if_mounted_anywhere(struct attempt *attempt)
{
    int result = refuse_if_mounted_here(attempt);
    glob_t tables;
    if (result != 0 || glob("/proc/[0-9]*/mounts", GLOB_NOSORT, NULL, &tables) != 0)
        return result;
    for (size_t i = 0; i < tables.gl_pathc && result == 0; i++)
        result = refuse_if_in_table(attempt, tables.gl_pathv[i], true);
    globfree(&tables);
    return result;
}

static int access_mode(const struct attempt *attempt)
{
    return attempt->flags & CLAIM_READ_ONLY ? O_RDONLY : O_RDWR;
}

/* A loop device keeps its locks on its backing file, where those who name the image look for them. */
static int move_locks_to_backing_file(const char *path, enum target_alias alias, void *context)
{
    const struct attempt *attempt = context;
    const int fd = alias == ALIAS_BACKING_FILE ? target_open(path, access_mode(attempt), NULL) : -1;
    if (fd >= 0) {
        close(attempt->claim->fds[LOCK_FD]);
        attempt->claim->fds[LOCK_FD] = fd;
    }
    return 0;
}

static int open_lock_file(struct attempt *attempt)
{
    const int fd = target_open(attempt->target.block_path, access_mode(attempt), attempt->error);
    if (fd < 0)
        return fd;
    attempt->claim->fds[LOCK_FD] = fd;
    return target_each_alias(&attempt->target, move_locks_to_backing_file, attempt);
}

static int try_lock(const struct attempt *attempt)
{
    const int fd = attempt->claim->fds[LOCK_FD];
    if (!(attempt->flags & CLAIM_READ_ONLY))
        return target_try_lock(fd, TARGET_LOCK_CLAIM, F_WRLCK);

    /* A read-only descriptor can only share a lock, so take a share and then see that it is the only one. */
    const int result = target_try_lock(fd, TARGET_LOCK_CLAIM, F_RDLCK);
    if (result != 0 || !target_is_locked(fd, TARGET_LOCK_CLAIM))
        return result;
    (void)target_try_lock(fd, TARGET_LOCK_CLAIM, F_UNLCK);
    return -EAGAIN;
}

/* For a holder that is not known to be leaving: 0 if it may yet turn out to be. */
static int judge_holder(struct attempt *attempt, uint64_t silent_ms, bool *searched_everywhere)
{
    if (target_is_locked(attempt->claim->fds[LOCK_FD], TARGET_LOCK_OFFLINE))
        return error_set(attempt->error, -EBUSY, "%s: in use by mkfs or fsck; wait for that to finish",
                         attempt->name);
    if (silent_ms >= CLAIM_GRACE_SECONDS * UINT64_C(1000))
        return error_set(attempt->error, -EBUSY,
                         "%s: in use by a mount that is not visible here (lazily unmounted, or in a "
                         "container); close the files still open on it, or unmount it there",
                         attempt->name);
    if (silent_ms < FOREIGN_SEARCH_AFTER_MS || *searched_everywhere)
        return refuse_if_mounted_here(attempt);
    *searched_everywhere = true;
    return refuse_if_mounted_anywhere(attempt);
}

static int take_lock(struct attempt *attempt)
{
    const uint64_t start_ns = monotonic_ns();
    uint64_t silent_since_ns = start_ns;
    bool searched_everywhere = false;
    bool told = false;
    int result;
    while ((result = try_lock(attempt)) == -EAGAIN) {
        if (target_is_locked(attempt->claim->fds[LOCK_FD], TARGET_LOCK_LEAVING)) {
            silent_since_ns = monotonic_ns();
            if (!told && ms_since(start_ns) >= NOTICE_AFTER_MS) {
                log_line(LOG_NOTICE, "%s: waiting for the last commit of its previous mount", attempt->name);
                told = true;
            }
        } else if (judge_holder(attempt, ms_since(silent_since_ns), &searched_everywhere) != 0) {
            return -EBUSY;
        }
        pause_before_retry(start_ns);
    }
    if (result == 0 && (attempt->flags & CLAIM_OFFLINE))
        result = target_try_lock(attempt->claim->fds[LOCK_FD], TARGET_LOCK_OFFLINE, F_RDLCK);
    if (result != 0)
        return error_set(attempt->error, result, "%s: cannot be locked (%s); keep it where file locks work",
                         attempt->name, strerror(-result));
    return 0;
}

/* Returns the descriptor, or a negative errno. */
static int open_exclusively(struct attempt *attempt, const char *device)
{
    const uint64_t start_ns = monotonic_ns();
    int fd;
    while ((fd = target_open(device, O_RDONLY | O_EXCL, attempt->error)) == -EBUSY) {
        if (refuse_if_mounted_here(attempt) != 0)
            return -EBUSY;
        if (ms_since(start_ns) >= EXCLUSIVE_PATIENCE_MS)
            break;
        pause_before_retry(start_ns);
    }
    if (fd != -EBUSY || refuse_if_mounted_anywhere(attempt) != 0)
        return fd;
    return error_set(attempt->error, -EBUSY,
                     "%s: in use (a mounted partition, swap, RAID, LVM or another program); see `lsblk %s` "
                     "and release it first",
                     attempt->name, escape(device).text);
}

static int hold_block_device(struct attempt *attempt)
{
    if (attempt->target.kind == TARGET_IMAGE)
        return 0;
    const int fd = open_exclusively(attempt, attempt->target.block_path);
    if (fd < 0)
        return fd;
    if (attempt->flags & CLAIM_KERNEL_HOLDS)
        close(fd);
    else
        attempt->claim->fds[EXCLUSIVE_FD] = fd;
    return 0;
}

static int refuse_if_loop_is_busy(struct attempt *attempt, const char *loop)
{
    const int fd = open_exclusively(attempt, loop);
    if (fd >= 0)
        close(fd);
    if (fd == -EACCES) /* an ordinary user has only the mount table to go by */
        return refuse_if_source(attempt, loop);
    return fd == -EBUSY ? fd : 0;
}

static int refuse_if_image_is_claimed(struct attempt *attempt, const char *image)
{
    const int fd = target_open(image, O_RDONLY, NULL);
    if (fd < 0)
        return 0;
    const bool claimed = target_is_locked(fd, TARGET_LOCK_CLAIM);
    close(fd);
    if (!claimed)
        return 0;
    return error_set(attempt->error, -EBUSY, "%s: is a part of %s, which is in use; release that first",
                     attempt->name, escape(image).text);
}

/* Where one target may be only a part of the other, they share no lock: each looks at the other's. */
static int refuse_if_overlap_is_busy(const char *path, enum target_alias alias, void *context)
{
    if (alias == ALIAS_LOOP_DEVICE)
        return refuse_if_loop_is_busy(context, path);
    return alias == ALIAS_LARGER_FILE ? refuse_if_image_is_claimed(context, path) : 0;
}

/* The fence is a lock on one path. A killed mount that used another may have writes in flight there. */
static int await_fence(const char *path, enum target_alias alias, void *context)
{
    (void)alias;
    (void)context;
    const int fd = target_open(path, O_RDONLY, NULL);
    if (fd >= 0) {
        (void)target_await_lock(fd, TARGET_LOCK_FENCE, F_RDLCK);
        close(fd);
    }
    return 0;
}

int claim_take(const char *target, uint32_t flags, struct claim *claim, struct error *error)
{
    *claim = (struct claim){.fds = {-1, -1}};
    const struct escaped name = escape(target);
    struct attempt attempt = {
        .name = name.text, .flags = flags, .claim = claim, .error = error, .mount_table = own_mount_table};
    int result = target_identify(target, &attempt.target, error);
    char real_path[PATH_MAX];
    if (result == 0 && realpath(target, real_path))
        result = target_identify(real_path, &attempt.target, error);
    if (result == 0)
        result = open_lock_file(&attempt);
    if (result == 0)
        result = take_lock(&attempt);
    if (result == 0)
        result = hold_block_device(&attempt);
    if (result == 0)
        result = target_each_alias(&attempt.target, refuse_if_overlap_is_busy, &attempt);
    if (result == 0)
        result = target_each_alias(&attempt.target, await_fence, NULL);
    if (result != 0)
        claim_release(claim);
    return result;
}

void claim_mark_leaving(const struct claim *claim)
{
    /* Without the mark a newcomer is refused after the grace period, which is safe. */
    (void)target_try_lock(claim->fds[LOCK_FD], TARGET_LOCK_LEAVING, F_RDLCK);
}

void claim_release(struct claim *claim)
{
    /* The lock goes last, so that whoever gets it next finds the device free. */
    for (int i = CLAIM_FDS - 1; i >= 0; i--)
        fd_close(&claim->fds[i]);
}
