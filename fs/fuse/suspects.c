#include "fs/fuse/suspects.h"

#include <inttypes.h>

bool suspects_charge(struct worker *workers, uint32_t count, bool after_fault)
{
    bool any = false;
    for (struct worker *worker = workers; worker < workers + count; worker++) {
        struct slot *slot = &worker->session.slot;
        if (worker->leftover == SLOT_EMPTY)
            continue;
        any |= after_fault || slot->seal.alone || slot->seal.strikes > 0;
        slot->seal.strikes += after_fault && slot->seal.alone;
        slot->seal.alone = false;
        slot_save_seal(slot);
    }
    return any;
}

static void convict(struct worker *worker)
{
    struct session *session = &worker->session;
    const struct fuse_in_header *request = &session->slot.seal.header;
    log_line(LOG_ERR,
             "a request (FUSE opcode %" PRIu32 ", inode %" PRIu64 ", from process %" PRIu32
             ") killed the daemon %d times when run alone, and fails with EIO; please report this",
             request->opcode, (uint64_t)request->nodeid, request->pid, SUSPECT_MAX_STRIKES);
    session->slot.region->gauges->poisoned_requests++;
    session_refuse(session, -EIO);
    worker->leftover = SLOT_EMPTY;
}

static void try_alone(struct worker *worker)
{
    struct slot *slot = &worker->session.slot;
    if (slot->seal.strikes >= SUSPECT_MAX_STRIKES) {
        convict(worker);
        return;
    }
    slot->seal.alone = true;
    slot_save_seal(slot);
    worker_finish_leftover(worker);
}

void suspects_try(struct worker *workers, uint32_t count)
{
    /* These hold their entries, which could keep the others waiting for room in the log. */
    for (struct worker *worker = workers; worker < workers + count; worker++) {
        const struct fs_call call = session_call(&worker->session);
        if (worker->leftover != SLOT_EMPTY && fs_is_answerable(worker->session.fs, &call))
            try_alone(worker);
    }
    for (struct worker *worker = workers; worker < workers + count; worker++)
        if (worker->leftover != SLOT_EMPTY)
            try_alone(worker);
}
