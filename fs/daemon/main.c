/*
 * ananked, the filesystem daemon. Its supervisor starts it and leads it through plog/handover.h.
 *
 * It always ends with _exit(): its threads are still running, and to leave at any moment is safe.
 */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "fs/daemon/errands.h"
#include "fs/daemon/last_words.h"
#include "fs/daemon/link.h"
#include "plog/handover.h"
#include "util/crc.h"
#include "util/memory.h"
#include "util/option_text.h"
#include "util/process.h"

enum {
    EXIT_USAGE = 2,
};

struct daemon {
    struct link link;
    struct fs_options options;
    int signals;
};

static _Noreturn void fail(const struct daemon *daemon, int code, const struct error *error)
{
    (void)message_send_result(daemon->link.channel, HANDOVER_FAILED, code, error);
    _exit(EXIT_FAILURE);
}

/* The first daemon is started before the mount is made, and so in the session of whoever asked for it. */
static void detach_if_ordered(const struct message *order)
{
    if (strcmp(message_text(order, "log"), "syslog") != 0)
        return;
    (void)setsid();
    log_open("ananked", LOG_TO_SYSLOG);
    fd_silence(STDERR_FILENO);
}

/* The supervisor has refused unknown options already; those that are left over here are its own. */
static int parse_options(const char *text, struct fs_options *options, struct error *error)
{
    char list[OPTIONS_MAX_BYTES];
    (void)snprintf(list, sizeof(list), "%s", text);
    *options = FS_DEFAULT_OPTIONS;
    struct option_text option;
    for (char *rest = list; option_next(&rest, &option);) {
        const int result = option_apply_to_fs(&option, options, error);
        if (result != 0 && result != -ENOENT)
            return result;
    }
    return 0;
}

static void prepare(struct daemon *daemon, struct message *order)
{
    detach_if_ordered(order);
    const int region_fd = message_take_fd(order, 0);
    const int target_fd = message_take_fd(order, 1);
    const char *name = message_text(order, "target");
    /* For a successor, the name may lead elsewhere by now, or into this very mount. */
    const bool is_successor = target_fd >= 0;

    struct error error = {""};
    struct server *server = NULL;
    int result = parse_options(message_text(order, "options"), &daemon->options, &error);
    if (result == 0)
        result = server_prepare(is_successor ? fd_path(target_fd).text : name, is_successor ? name : NULL,
                                &daemon->options, region_fd, &server, &error);
    if (result != 0)
        fail(daemon, result, &error);
    daemon->link.server = server;

    struct message ready;
    message_init(&ready, HANDOVER_READY);
    message_add_number(&ready, "version", HANDOVER_VERSION);
    message_add_text(&ready, "release", ANANKE_VERSION);
    message_add_text(&ready, "backend", server_dev(server)->kind);
    (void)message_send(daemon->link.channel, &ready);
}

static void recover(struct daemon *daemon)
{
    struct error error = {""};
    struct fs_recovery report = {0};
    const int result = server_recover(daemon->link.server, &report, &error);
    if (result != 0)
        fail(daemon, result, &error);

    struct message recovered;
    message_init(&recovered, HANDOVER_RECOVERED);
    message_add_number(&recovered, "acted", report.acted);
    message_add_number(&recovered, "modified", report.modified);
    message_add_number(&recovered, "ignored", report.ignored);
    message_add_number(&recovered, "journal_records", report.journal_records);
    message_add_number(&recovered, "fence_ns", report.fence_ns);
    message_add_number(&recovered, "journal_ns", report.journal_ns);
    message_add_number(&recovered, "replay_ns", report.replay_ns);
    (void)message_send(daemon->link.channel, &recovered);
}

static void serve(struct daemon *daemon, struct message *order)
{
    detach_if_ordered(order);
    struct error error = {""};
    const int result = server_take_over(daemon->link.server, message_take_fd(order, 0),
                                        message_number(order, "after_fault") != 0, &error);
    if (result != 0)
        fail(daemon, result, &error);
    daemon->link.serving = true;
    (void)message_send_verb(daemon->link.channel, HANDOVER_SERVING);
    /* Only now, so that a request that kills this daemon is not taken for a failure to recover. */
    server_start(daemon->link.server);
}

static _Noreturn void finish(struct daemon *daemon)
{
    (void)message_send_verb(daemon->link.channel, HANDOVER_FINISHING);
    struct error error = {""};
    const int result = server_finish(daemon->link.server, &error);
    (void)message_send_result(daemon->link.channel, HANDOVER_FINISHED, result, &error);
    _exit(result == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

/* Leaves the mount to a successor, which also deals with whatever a commit here fails to write. */
static _Noreturn void retire(struct daemon *daemon, bool commit)
{
    struct server *server = daemon->link.server;
    if (daemon->link.serving) {
        /* Most of the writing is done while callers are still served. */
        if (commit)
            (void)fs_sync_all(server_fs(server));
        server_stop(server);
        if (commit)
            (void)fs_sync_all(server_fs(server));
    }
    _exit(EXIT_SUCCESS);
}

/* The machine may be going down, with no successor to come, so this commits first. */
static void on_stop_signal(struct daemon *daemon)
{
    struct signalfd_siginfo info;
    if (read(daemon->signals, &info, sizeof(info)) != sizeof(info))
        return;
    last_words_say((int)info.ssi_signo, true);
    retire(daemon, true);
}

static void on_order(struct daemon *daemon)
{
    struct message order;
    if (message_receive(daemon->link.orders, &order, 0) != 0)
        return;
    if (message_is(&order, HANDOVER_PREPARE))
        prepare(daemon, &order);
    else if (message_is(&order, HANDOVER_RECOVER))
        recover(daemon);
    else if (message_is(&order, HANDOVER_SERVE))
        serve(daemon, &order);
    else if (message_is(&order, HANDOVER_RETIRE))
        retire(daemon, daemon->options.recovery == RECOVERY_NONE);
    else if (message_is(&order, HANDOVER_FINISH))
        finish(daemon);
    else if (daemon->link.serving)
        errand_run(daemon->link.server, &order);
    message_close_fds(&order);
}

static _Noreturn void run(struct daemon *daemon)
{
    enum {
        UNMOUNTED,
        ORDERS,
        SIGNALS,
        WATCHES,
    };
    for (;;) {
        struct pollfd watches[WATCHES] = {
            [UNMOUNTED] = {daemon->link.serving ? server_unmounted_fd(daemon->link.server) : -1, POLLIN, 0},
            [ORDERS] = {daemon->link.orders, POLLIN, 0},
            [SIGNALS] = {daemon->signals, POLLIN, 0},
        };
        (void)poll(watches, WATCHES, -1);
        if (watches[UNMOUNTED].revents)
            finish(daemon);
        else if (watches[ORDERS].revents)
            on_order(daemon);
        else if (watches[SIGNALS].revents)
            on_stop_signal(daemon);
    }
}

static int explain(int argc, char **argv)
{
    const char *flag = argc == 2 ? argv[1] : "";
    if (strcmp(flag, "--version") == 0 || strcmp(flag, "-V") == 0) {
        puts("ananked " ANANKE_VERSION);
        return EXIT_SUCCESS;
    }
    if (strcmp(flag, "--help") == 0 || strcmp(flag, "-h") == 0) {
        puts("Usage: ananked --help | --version\n"
             "The Ananke filesystem daemon. 'ananke mount' starts it; it is not run by hand.");
        return EXIT_SUCCESS;
    }
    log_line(LOG_ERR, "this daemon is not run by hand; use 'ananke mount TARGET DIR'");
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    static struct daemon daemon;
    log_open("ananked", LOG_TO_STDERR);
    const int channel = process_accept_channel(argc, argv);
    if (channel < 0)
        return explain(argc, argv);

    heap_use_huge_pages();
    crc_protect_constants();
    last_words_prepare(channel);
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    const sigset_t stop_signals = process_stop_signals();
    pthread_sigmask(SIG_BLOCK, &stop_signals, NULL);
    daemon.signals = signalfd(-1, &stop_signals, SFD_CLOEXEC);
    const int result = daemon.signals < 0 ? -errno : link_start(&daemon.link, channel);
    if (result != 0) {
        log_line(LOG_ERR, "cannot start: %s", strerror(-result));
        _exit(EXIT_FAILURE);
    }
    run(&daemon);
}
