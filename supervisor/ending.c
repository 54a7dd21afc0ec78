#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "supervisor/kernel.h"
#include "supervisor/supervisor.h"
#include "util/escape.h"
#include "util/process.h"

/* A busy mount is served on until the kernel's queue is found empty, but no longer than the limit. */
#define DRAIN_LOOK_NS (250 * NS_PER_MS)
#define DRAIN_LIMIT_NS (5 * NS_PER_SECOND)

static void begin_draining(struct ending *ending)
{
    ending->step = ENDING_DRAINING;
    ending->next_look_ns = monotonic_ns() + DRAIN_LOOK_NS;
    ending->deadline_ns = monotonic_ns() + DRAIN_LIMIT_NS;
}

static void reap_helper(struct ending *ending)
{
    siginfo_t end;
    if (ending->helper >= 0)
        (void)waitid(P_PIDFD, ending->helper, &end, WEXITED);
    fd_close(&ending->helper);
}

void ending_on_helper_exit(struct supervisor *supervisor)
{
    reap_helper(&supervisor->ending);
    begin_draining(&supervisor->ending);
}

static void begin_detaching(struct supervisor *supervisor)
{
    struct ending *ending = &supervisor->ending;
    /* Once the connection is over, its number may belong to another mount. */
    if (kernel_is_connected(supervisor->held[HELD_FUSE]))
        ending->helper = kernel_start_detaching(supervisor->ledger->device);
    if (ending->helper >= 0)
        ending->step = ENDING_DETACHING;
    else
        begin_draining(ending);
}

static void drain(struct supervisor *supervisor)
{
    struct ending *ending = &supervisor->ending;
    while (loop_is_due(supervisor, ending->next_look_ns)) {
        if (!kernel_has_requests(supervisor->held[HELD_FUSE]) || monotonic_ns() >= ending->deadline_ns) {
            ending->step = ENDING_FINISHING;
            return;
        }
        ending->next_look_ns = monotonic_ns() + DRAIN_LOOK_NS;
    }
}

/*
 * From here on, a mount or fsck of the same target waits instead of being refused. The connection is looked
 * at and not waited on: a process that sleeps in poll() on /dev/fuse is woken by every request.
 */
static void announce_leaving(struct supervisor *supervisor)
{
    struct ending *ending = &supervisor->ending;
    if (ending->announced ||
        (ending->step < ENDING_DRAINING && kernel_is_connected(supervisor->held[HELD_FUSE])))
        return;
    struct claim claim;
    memcpy(claim.fds, &supervisor->held[HELD_CLAIM], sizeof(claim.fds));
    claim_mark_leaving(&claim);
    ending->announced = true;
}

void ending_advance(struct supervisor *supervisor)
{
    struct ending *ending = &supervisor->ending;
    const struct child *daemon = &supervisor->children[ROLE_DAEMON];
    if (ending->step == ENDING_NONE && supervisor->ledger->stopping)
        begin_detaching(supervisor);
    announce_leaving(supervisor);
    if (ending->step == ENDING_DRAINING)
        drain(supervisor);
    if (ending->step == ENDING_FINISHING && daemon->stage != STAGE_ABSENT &&
        ending->told != daemon->identity.pid && message_send_verb(daemon->channel, HANDOVER_FINISH) == 0)
        ending->told = daemon->identity.pid;
}

/* With the last copy of /dev/fuse goes the connection, so any caller that still waits gets an error. */
static _Noreturn void end(struct supervisor *supervisor, int code, const struct error *error)
{
    for (enum role role = 0; role < ROLES; role++)
        succession_dismiss(supervisor, role);
    supervisor->ledger->ended = true;
    if (code != 0)
        log_line(LOG_CRIT, "%s", error->text);
    /* Backwards, as claim_release() does: whoever gets the claim's lock must find the device free. */
    for (size_t i = HELD_COUNT; i-- > 0;)
        fd_close(&supervisor->held[i]);
    reap_helper(&supervisor->ending);
    if (!supervisor->ledger->has_served)
        (void)kernel_unmount(supervisor->ledger->dir, NULL);
    clients_announce_end(supervisor, code, error);
    exit(code == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

void ending_conclude(struct supervisor *supervisor, const struct death *last)
{
    const struct escaped dir = escape(supervisor->ledger->dir);
    const struct region_gauges *gauges = supervisor->region.gauges;
    struct error error;
    int code = 0;
    if (last->code != 0)
        code = error_set(&error, last->code, "%s: unmounted, but not everything is on disk: %s", dir.text,
                         last->error.text);
    else if (gauges && gauges->log_lost != 0)
        code = error_set(&error, -EIO,
                         "%s: unmounted, but changes were lost when both copies of the p-log were damaged; "
                         "check the files written last, and this machine's memory",
                         dir.text);
    end(supervisor, code, &error);
}

/* Most of the region is holes, which stay holes. */
static int copy_sparsely(int from, int to)
{
    struct stat status;
    if (fstat(from, &status) != 0 || ftruncate(to, status.st_size) != 0)
        return -errno;
    for (off_t offset = 0; (offset = lseek(from, offset, SEEK_DATA)) >= 0;) {
        const off_t hole = lseek(from, offset, SEEK_HOLE);
        if (lseek(to, offset, SEEK_SET) < 0 || sendfile(to, from, &offset, (size_t)(hole - offset)) < 0)
            return -errno;
    }
    return fsync(to) == 0 ? 0 : -errno;
}

/* Says in `outcome` where the copy is, or why there is none. The file is new, and its owner's alone. */
static void save_region(const struct supervisor *supervisor, struct error *outcome)
{
    const char *dump_dir = supervisor->ledger->options.dump_dir;
    char path[PATH_MAX + 32];
    (void)snprintf(path, sizeof(path), "%s/ananke-region-XXXXXX", dump_dir);
    int fd = mkostemp(path, O_CLOEXEC);
    const int result = fd < 0 ? -errno : copy_sparsely(supervisor->held[HELD_REGION], fd);
    if (result != 0 && fd >= 0)
        unlink(path);
    fd_close(&fd);
    if (result == 0)
        error_set(outcome, 0, "the region is saved in %s", escape(path).text);
    else
        error_set(outcome, 0, "the region could not be saved in %s (%s)", escape(dump_dir).text,
                  strerror(-result));
}

void ending_give_up(struct supervisor *supervisor, const char *activity, const struct death *last)
{
    /* The connection ends first: the place for the copy may be inside this very mount. */
    for (enum role role = 0; role < ROLES; role++)
        succession_dismiss(supervisor, role);
    fd_close(&supervisor->held[HELD_FUSE]);
    struct error saved;
    save_region(supervisor, &saved);

    struct error error;
    error_set(&error, 0,
              "%s: the mount has failed: %s keeps failing (%s); the volume stands at its last commit and %s; "
              "unmount it, run fsck.ananke and mount again",
              escape(supervisor->ledger->dir).text, activity, last->error.text, saved.text);
    end(supervisor, -EIO, &error);
}
