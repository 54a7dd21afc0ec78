#include "supervisor/start.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "supervisor/control.h"
#include "supervisor/kernel.h"
#include "supervisor/supervisor.h"
#include "util/escape.h"
#include "util/process.h"

static const char own_binary[] = "/proc/self/exe";

static void initialise(struct supervisor *supervisor)
{
    *supervisor = (struct supervisor){.signals = -1, .restart.binary = -1, .ending.helper = -1};
    for (size_t i = 0; i < HELD_COUNT; i++)
        supervisor->held[i] = -1;
    for (enum role role = 0; role < ROLES; role++)
        supervisor->children[role] = NO_CHILD;
    for (size_t i = 0; i < MAX_CLIENTS; i++)
        supervisor->clients[i].socket = -1;
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    (void)signal(SIGCHLD, SIG_DFL);
}

/* From here on, a signal to stop is an event. */
static void catch_stop_signals(struct supervisor *supervisor)
{
    const sigset_t signals = process_stop_signals();
    sigprocmask(SIG_BLOCK, &signals, NULL);
    supervisor->signals = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
}

static int resolve_dir(const char *dir, char resolved[PATH_MAX], struct error *error)
{
    struct mount_entry mount;
    bool is_inside;
    if (mount_table_find(dir, &mount, &is_inside, NULL) == 0 && !is_inside)
        return error_set(error, -EBUSY, "%s: %s is already mounted there; unmount it first",
                         escape(mount.dir).text, escape(mount.source).text);
    if (!realpath(dir, resolved))
        return error_set(error, -errno, "%s: %s; %s", escape(dir).text, strerror(errno),
                         errno == ENOENT ? "create the mount point first" : "choose another mount point");
    return kernel_check(resolved, error);
}

static int open_target(struct supervisor *supervisor, const char *target, struct error *error)
{
    struct ledger *ledger = supervisor->ledger;
    if (realpath(target, ledger->target))
        supervisor->held[HELD_TARGET] = open(ledger->target, O_PATH | O_CLOEXEC);
    if (supervisor->held[HELD_TARGET] >= 0)
        return 0;
    return error_set(error, -errno, "%s: %s; %s", escape(target).text, strerror(errno),
                     errno == ENOENT ? "check the path, or make a volume with mkfs.ananke"
                                     : "check the path");
}

static int open_binaries(struct supervisor *supervisor, struct error *error)
{
    char path[PATH_MAX - sizeof("/ananked")] = "";
    supervisor->held[HELD_SUPERVISOR_BINARY] = open(own_binary, O_PATH | O_CLOEXEC);
    if (supervisor->held[HELD_SUPERVISOR_BINARY] < 0 || readlink(own_binary, path, sizeof(path) - 1) < 0)
        return error_set(error, -errno, "%s: %s; mount /proc", own_binary, strerror(errno));
    char *daemon_path = supervisor->ledger->daemon_path;
    (void)snprintf(daemon_path, PATH_MAX, "%s/ananked", dirname(path));
    const int fd = restart_open_binary(daemon_path, error);
    supervisor->held[HELD_DAEMON_BINARY] = fd;
    return fd < 0 ? fd : 0;
}

static bool suits_fuseblk(const struct supervisor *supervisor)
{
    struct stat status;
    return geteuid() == 0 && fstat(supervisor->held[HELD_TARGET], &status) == 0 && S_ISBLK(status.st_mode);
}

static int claim_target(struct supervisor *supervisor, struct error *error)
{
    const struct ledger *ledger = supervisor->ledger;
    const uint32_t flags = (ledger->options.fs.read_only ? CLAIM_READ_ONLY : 0) |
                           (suits_fuseblk(supervisor) ? CLAIM_KERNEL_HOLDS : 0);
    struct claim claim;
    const int result = claim_take(ledger->target, flags, &claim, error);
    if (result == 0)
        memcpy(&supervisor->held[HELD_CLAIM], claim.fds, sizeof(claim.fds));
    return result;
}

static int create_ledger(struct supervisor *supervisor, struct error *error)
{
    const int fd = ledger_create();
    supervisor->held[HELD_LEDGER] = fd;
    supervisor->ledger = fd < 0 ? NULL : ledger_map(fd);
    if (supervisor->ledger)
        return 0;
    const int number = fd < 0 ? -fd : errno;
    error_set(error, 0, "cannot set up shared memory: %s; check this process's limits", strerror(number));
    return -ENOMEM;
}

static int create_region(struct supervisor *supervisor, struct error *error)
{
    const int fd = region_create(&supervisor->ledger->options.sizes, error);
    if (fd < 0)
        return fd;
    supervisor->held[HELD_REGION] = fd;
    (void)fchmod(fd, S_IRUSR | S_IWUSR);
    const int result = region_map(fd, &supervisor->region, error);
    if (result == 0)
        region_make_huge(&supervisor->region);
    return result;
}

/* The volume is read before the mount is made, so a bad one is refused with nothing to undo. */
static int recover_volume(struct supervisor *supervisor, struct error *error)
{
    const struct ledger *ledger = supervisor->ledger;
    struct child *daemon = &supervisor->children[ROLE_DAEMON];
    const int result = succession_spawn(supervisor, ROLE_DAEMON, supervisor->held[HELD_DAEMON_BINARY]);
    if (result != 0)
        return error_set(error, result, "%s: cannot run it: %s; install it again",
                         escape(ledger->daemon_path).text, strerror(-result));
    (void)message_send_verb(daemon->channel, HANDOVER_RECOVER);
    while (daemon->stage != STAGE_RECOVERED && child_listen(daemon, MESSAGE_WAIT_FOR_EVER) != -EPIPE)
        continue;
    if (daemon->stage == STAGE_RECOVERED)
        return 0;

    child_bury(daemon);
    if (daemon->death.explained)
        return error_set(error, daemon->death.code, "%s", daemon->death.error.text);
    return error_set(error, -EIO, "%s: the daemon died while opening it (%s); run fsck.ananke and try again",
                     escape(ledger->target).text, daemon->death.error.text);
}

static int attach(struct supervisor *supervisor, struct error *error)
{
    struct ledger *ledger = supervisor->ledger;
    catch_stop_signals(supervisor);
    const int fuse_fd = kernel_mount(ledger->target, ledger->dir, &ledger->options, suits_fuseblk(supervisor),
                                     &ledger->device, error);
    if (fuse_fd < 0)
        return fuse_fd;
    const int listener = control_listen(ledger->device);
    if (listener < 0) {
        close(fuse_fd);
        (void)kernel_unmount(ledger->dir, NULL);
        return error_set(error, listener, "%s: cannot open the control socket: %s; allow Unix sockets",
                         escape(ledger->dir).text, strerror(-listener));
    }
    supervisor->held[HELD_FUSE] = fuse_fd;
    supervisor->held[HELD_LISTENER] = listener;
    ledger->mount_time = time(NULL);
    supervisor->succession.vacant = true;
    succession_entrust(supervisor, ROLE_DAEMON);
    succession_order_service(supervisor);
    return 0;
}

/* All that needs the caller's working directory, which must not stay busy afterwards. */
static int find_paths(struct supervisor *supervisor, const char *target, const char *dir, struct error *error)
{
    int result = open_target(supervisor, target, error);
    if (result == 0)
        result = resolve_dir(dir, supervisor->ledger->dir, error);
    if (result == 0)
        result = open_binaries(supervisor, error);
    (void)!chdir("/");
    return result;
}

static int make_mount(struct supervisor *supervisor, struct error *error)
{
    (void)ledger_acquire(supervisor->held[HELD_LEDGER]);
    int result = claim_target(supervisor, error);
    if (result == 0)
        result = create_region(supervisor, error);
    if (result == 0)
        result = recover_volume(supervisor, error);
    if (result == 0)
        result = attach(supervisor, error);
    if (result != 0)
        succession_dismiss(supervisor, ROLE_DAEMON);
    return result;
}

static void log_in_background(void)
{
    log_open("ananke", LOG_TO_SYSLOG);
    fd_silence(STDERR_FILENO);
}

/* `starter` is the command that waits to hear how the mount went. */
static _Noreturn void supervise_in_background(struct supervisor *supervisor, int starter)
{
    /* Until there is a mount, interrupting the command ends the attempt. */
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    fd_silence(STDIN_FILENO);
    fd_silence(STDOUT_FILENO);
    struct error error = {""};
    const int result = make_mount(supervisor, &error);
    if (result != 0) {
        (void)message_send_result(starter, CONTROL_ENDED, result, &error);
        exit(EXIT_FAILURE);
    }
    prctl(PR_SET_PDEATHSIG, 0);
    /* Not sooner: only an automounter's own process group can reach the mount point that it is filling. */
    setsid();
    log_in_background();
    supervisor->clients[0] = (struct client){.socket = starter, .wish = WISH_MOUNT};
    loop_run(supervisor);
}

static int await_mount(pid_t supervisor_pid, int socket, const char *dir, struct error *error)
{
    struct message answer;
    if (message_receive(socket, &answer, MESSAGE_WAIT_FOR_EVER) != 0)
        return error_set(error, -EIO, "%s: the supervisor died while mounting; see 'ananke status'",
                         escape(dir).text);
    if (message_is(&answer, CONTROL_ENDED))
        waitpid(supervisor_pid, NULL, 0);
    return message_result(&answer, error);
}

static int mount_in_background(struct supervisor *supervisor, struct error *error)
{
    int ends[2];
    const pid_t pid = socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0 ? fork() : -1;
    if (pid < 0)
        return error_set(error, -errno, "cannot start the supervisor: %s; check this user's limits",
                         strerror(errno));
    if (pid == 0) {
        close(ends[0]);
        supervise_in_background(supervisor, ends[1]);
    }
    close(ends[1]);
    return await_mount(pid, ends[0], supervisor->ledger->dir, error);
}

/* A mount lasts long, and must not keep its caller's pipes and locks. Nor may its files become stderr. */
static void shed_inherited_fds(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0)
            fd_silence(fd);
    }
    close_range(STDERR_FILENO + 1, UINT_MAX, 0);
}

int start_mount(const char *target, const char *dir, const struct mount_options *options, bool foreground,
                struct error *error)
{
    static struct supervisor supervisor;
    initialise(&supervisor);
    shed_inherited_fds();
    int result = create_ledger(&supervisor, error);
    if (result != 0)
        return result;
    supervisor.ledger->options = *options;
    supervisor.ledger->foreground = foreground;
    result = find_paths(&supervisor, target, dir, error);
    if (result != 0)
        return result;
    if (!foreground)
        return mount_in_background(&supervisor, error);
    result = make_mount(&supervisor, error);
    if (result == 0)
        loop_run(&supervisor);
    return result;
}

/* The daemon goes on serving. The others are cheaper to replace than to catch up with. */
static void inherit_children(struct supervisor *supervisor)
{
    const struct identity *processes = supervisor->ledger->processes;
    for (enum role role = ROLE_STANDBY; role < ROLES; role++) {
        if (processes[role].pid != processes[ROLE_DAEMON].pid)
            (void)child_inherit(&supervisor->children[role], processes[role]);
        succession_dismiss(supervisor, role);
    }
    if (child_inherit(&supervisor->children[ROLE_DAEMON], processes[ROLE_DAEMON]))
        return;
    struct child lost = NO_CHILD;
    child_expect_death(&lost, false, "died with its supervisor");
    succession_on_death(supervisor, ROLE_DAEMON, &lost);
}

void start_as_heir(int channel)
{
    static struct supervisor supervisor;
    initialise(&supervisor);
    catch_stop_signals(&supervisor);
    struct message kept;
    if (message_receive(channel, &kept, MESSAGE_WAIT_FOR_EVER) != 0 || kept.fd_count < HELD_CLAIM)
        return;
    close(channel);
    for (uint32_t i = 0; i < HELD_COUNT; i++)
        supervisor.held[i] = message_take_fd(&kept, i);
    struct ledger *ledger = ledger_map(supervisor.held[HELD_LEDGER]);
    if (!ledger || !ledger_acquire(supervisor.held[HELD_LEDGER]) || ledger->ended)
        return;

    supervisor.ledger = ledger;
    ledger->supervisors_replaced++;
    ledger->has_served = true;
    if (!ledger->foreground)
        log_in_background();
    log_line(LOG_WARNING, "%s: the supervisor died; process %d takes its place", escape(ledger->dir).text,
             getpid());
    if (region_map(supervisor.held[HELD_REGION], &supervisor.region, NULL) != 0)
        supervisor.region.gauges = NULL;
    inherit_children(&supervisor);
    loop_run(&supervisor);
}
