/*
 * What a supervisor and its daemons say to each other, in the messages of util/message.h.
 *
 *   supervisor                                    daemon
 *   prepare   version target options log    ──►   server_prepare()
 *             [region, target]              ◄──   ready      version release backend
 *   keep      [enum handover_kept ...]      ──►   holds them, for the day the supervisor dies
 *   recover                                 ──►   server_recover()
 *                                           ◄──   recovered  acted modified ignored ...
 *   serve     after_fault log [/dev/fuse]   ──►   server_take_over()
 *                                           ◄──   serving
 *   ping                                    ──►
 *                                           ◄──   pong       lively
 *   plog, grow, sync   [a client]           ──►   answers the client with "done"
 *   retire                                  ──►   ends between two requests
 *   finish, or the kernel ends the mount    ──►   server_finish()
 *                                           ◄──   finishing, then finished, with a result
 *                                           ◄──   failed, with a result: it is about to exit
 *                                           ◄──   dying      signal outside
 *
 * When the supervisor dies, each daemon starts a new one and sends it the "keep" message back. One of them
 * wins (supervisor/ledger.h). Each daemon also connects to the listening socket and says "rejoin", with
 * `serving`; the winner answers "adopted", and that connection is the channel from then on, or "dismissed".
 *
 * A live upgrade leaves a newer daemon under an older supervisor. So verbs, keys and trailing descriptors may
 * be added at any time, and both sides skip those that they do not know. HANDOVER_VERSION rises only with a
 * change that cannot be skipped; a daemon then speaks the older version, or fails "prepare".
 */
#pragma once

#define HANDOVER_VERSION 1

/* The descriptors of "keep" that a daemon uses itself. The rest mean something to the supervisor alone. */
enum handover_kept {
    KEPT_SUPERVISOR_BINARY,
    KEPT_LISTENER,
};

/* Supervisor to daemon. */
#define HANDOVER_PREPARE "prepare"
#define HANDOVER_KEEP "keep"
#define HANDOVER_RECOVER "recover"
#define HANDOVER_SERVE "serve"
#define HANDOVER_PING "ping"
#define HANDOVER_RETIRE "retire"
#define HANDOVER_FINISH "finish"
#define HANDOVER_ADOPTED "adopted"
#define HANDOVER_DISMISSED "dismissed"

/* Daemon to supervisor. */
#define HANDOVER_READY "ready"
#define HANDOVER_RECOVERED "recovered"
#define HANDOVER_SERVING "serving"
#define HANDOVER_PONG "pong"
#define HANDOVER_FINISHING "finishing"
#define HANDOVER_FINISHED "finished"
#define HANDOVER_FAILED "failed"
#define HANDOVER_DYING "dying"
#define HANDOVER_REJOIN "rejoin"

/* A client's requests that only the daemon can answer. "done" has a result, and perhaps a file to print. */
#define HANDOVER_PLOG "plog"
#define HANDOVER_GROW "grow"
#define HANDOVER_SYNC "sync"
#define HANDOVER_DONE "done"

/* The signals that are a daemon's own fault, unless it says in "dying" that another process sent them. */
/* clang-format off */
#define FAULT_SIGNALS {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGTRAP, SIGSYS}
/* clang-format on */
