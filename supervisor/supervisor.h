/*
 * The supervisor of one mount: one thread and one event loop, and no filesystem code.
 *
 *   start.c       makes the mount, or picks it up from a supervisor that died
 *   loop.c        waits for events, and runs the watchdog
 *   succession.c  keeps a daemon serving and a standby ready
 *   restart.c     the live upgrade
 *   clients.c     the requests of `ananke` commands; report.c describes the mount to them
 *   ending.c      the end of the mount: asked for, or forced
 *
 * Events only record what happened. After each, every part's *_advance() compares what is with what should be
 * and takes the next step, so the order in which things die does not matter.
 *
 * 1. At most one process has been told to recover and is not known to be dead.
 * 2. The supervisor never waits on the mount, a daemon's answer or a client.
 * 3. It reads nothing from the region but the layout, which it verifies, and the gauges, which it only shows.
 */
#pragma once

#include "plog/handover.h"
#include "supervisor/child.h"
#include "util/claim.h"

/* The descriptors that make a mount. Every daemon holds a copy, so they last while any one process does. */
enum held {
    HELD_SUPERVISOR_BINARY = KEPT_SUPERVISOR_BINARY,
    HELD_LISTENER = KEPT_LISTENER,
    HELD_LEDGER,
    HELD_REGION,
    HELD_FUSE,
    HELD_TARGET, /* O_PATH */
    HELD_DAEMON_BINARY,
    HELD_CLAIM, /* the first of up to CLAIM_FDS */
    HELD_COUNT = HELD_CLAIM + CLAIM_FDS,
};

enum wish {
    WISH_NOTHING,
    WISH_MOUNT,        /* `ananke mount`, waiting to return */
    WISH_NEXT_RESTART, /* it came too late for the restart that is under way */
    WISH_RESTART,
};

struct client {
    int socket; /* -1: a free place */
    pid_t pid;
    enum wish wish;
};

/* What a daemon was doing when it failed in a way that a successor may repeat for ever. */
enum setback {
    SETBACK_START,
    SETBACK_REPLAY,
    SETBACK_TAKEOVER,
    SETBACK_FINISH,
    SETBACKS,
};

struct succession {
    bool vacant;      /* no daemon is serving */
    bool after_fault; /* the last one that ran requests died by its own doing */
    uint64_t vacant_since_ns;
    struct recovery gap;
    uint32_t setbacks[SETBACKS]; /* in a row */
    uint64_t daemon_due_ns;
    uint32_t standby_failures; /* in a row */
    uint64_t standby_due_ns;
};

enum restart_step {
    RESTART_NONE,
    RESTART_PREPARING, /* the candidate starts up, while the daemon serves */
    RESTART_RETIRING,  /* the daemon has been asked to leave */
    RESTART_ON_TRIAL,  /* the candidate is the daemon; a standby of the old binary is kept in case it fails */
};

struct restart {
    enum restart_step step;
    int binary;
    uint64_t deadline_ns;
};

enum ending_step {
    ENDING_NONE,
    ENDING_DETACHING, /* a helper is taking the mount out of the tree */
    ENDING_DRAINING,  /* the kernel is sending its last cached writes */
    ENDING_FINISHING, /* each daemon is told to finish */
};

struct ending {
    enum ending_step step;
    int helper; /* a pidfd */
    uint64_t next_look_ns;
    uint64_t deadline_ns;
    pid_t told;     /* the daemon that has the order to finish */
    bool announced; /* the claim says that this mount is leaving */
};

enum {
    MAX_CLIENTS = 128,
};

struct supervisor {
    struct ledger *ledger;
    int held[HELD_COUNT];
    struct region region; /* `gauges` is NULL if it could not be mapped */
    int signals;
    uint64_t wake_ns; /* the earliest time that any part is waiting for */
    uint64_t ping_due_ns;
    struct child children[ROLES];
    struct client clients[MAX_CLIENTS];
    struct succession succession;
    struct restart restart;
    struct ending ending;
};

/* ---- loop.c ---- */

_Noreturn void loop_run(struct supervisor *supervisor);

/* Whether `time_ns` has come. If not, the loop will wake for it. */
bool loop_is_due(struct supervisor *supervisor, uint64_t time_ns);

/* ---- succession.c ---- */

/* Starts an ananked from `binary_fd` and has it prepare. */
int succession_spawn(struct supervisor *supervisor, enum role role, int binary_fd);

/* Gives the child a copy of every held descriptor. */
void succession_entrust(struct supervisor *supervisor, enum role role);

/* Tells the daemon, once it has recovered, to serve. */
void succession_order_service(struct supervisor *supervisor);

/* Makes the standby or the candidate the daemon. There must be none. */
void succession_promote(struct supervisor *supervisor, enum role role);

void succession_dismiss(struct supervisor *supervisor, enum role role);

/* `child` has been buried, and its place is empty. */
void succession_on_death(struct supervisor *supervisor, enum role role, const struct child *child);
void succession_advance(struct supervisor *supervisor);

/* ---- restart.c ---- */

/* Returns a descriptor of the daemon's binary as it is installed now. */
int restart_open_binary(const char *path, struct error *error);
void restart_on_death(struct supervisor *supervisor, enum role role, const struct child *child);
void restart_advance(struct supervisor *supervisor);

/* ---- clients.c ---- */

/* NULL if every place is taken. */
struct client *clients_free_place(struct supervisor *supervisor);
void clients_accept(struct supervisor *supervisor);
void clients_listen(struct supervisor *supervisor, struct client *client);

/* Gives every client that has the one wish the other. False if none had. */
bool clients_change_wish(struct supervisor *supervisor, enum wish from, enum wish to);
void clients_answer(struct supervisor *supervisor, enum wish wish, int code, const struct error *error);
void clients_announce_end(struct supervisor *supervisor, int code, const struct error *error);

/* ---- report.c ---- */

/* Returns a file that holds the status as JSON, or a negative errno. */
int report_status(const struct supervisor *supervisor);

/* Enters a recovery in the ledger and the log. */
void report_recovery(struct supervisor *supervisor, const struct recovery *recovery);

/* ---- ending.c ---- */

void ending_on_helper_exit(struct supervisor *supervisor);
void ending_advance(struct supervisor *supervisor);

/* The daemon has made, or failed, the final commit. */
_Noreturn void ending_conclude(struct supervisor *supervisor, const struct death *last);

/* No daemon can serve. Saves the region, and fails every caller. */
_Noreturn void ending_give_up(struct supervisor *supervisor, const char *activity, const struct death *last);
