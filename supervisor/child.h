/* One ananked, as its supervisor sees it: how far it has come, whether it hangs, and why it died. */
#pragma once

#include "supervisor/ledger.h"
#include "util/message.h"

/* The last step that it has reported. */
enum stage {
    STAGE_ABSENT,
    STAGE_STARTED,
    STAGE_READY,
    STAGE_RECOVERED,
    STAGE_SERVING,
    STAGE_FINISHING,
    STAGE_FINISHED,
};

struct death {
    bool fault;     /* by its own doing, or the watchdog's */
    bool explained; /* `error` is the daemon's own, and names its object */
    int signal;     /* or 0 */
    int code;       /* of a "failed" or "finished" message */
    struct error error;
};

struct child {
    enum stage stage;
    struct identity identity;
    int pidfd;
    int channel; /* -1 after it has closed, and until an inherited daemon has rejoined */
    uint32_t unanswered_pings;
    char backend[16];
    char release[32];
    struct replay_figures replay;
    struct death death; /* the first cause that became known */
};

#define NO_CHILD ((struct child){.pidfd = -1, .channel = -1})

int child_spawn(struct child *child, int binary_fd);

/* Watches a process that an earlier supervisor started. False if it is gone. */
bool child_inherit(struct child *child, struct identity identity);

/* Takes in one message. -EAGAIN if none came in time, -EPIPE if none will. */
int child_listen(struct child *child, int timeout_ms);

/* Notes why it is about to die, unless another cause is known. The second also sends SIGKILL. */
void child_expect_death(struct child *child, bool fault, const char *reason);
void child_kill(struct child *child, bool fault, const char *reason);

/* Waits for the process to end, and completes `death`. It leaves `stage` as it was. */
void child_bury(struct child *child);

/* Kills, buries and forgets, if there is a process at all. */
void child_discard(struct child *child);
