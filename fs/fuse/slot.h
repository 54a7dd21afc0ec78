/*
 * A worker's slot: the place in the region that the kernel copies a request to, and where it stays until it
 * is answered. The request starts just short of a page, so that the bytes of a write are page-aligned.
 *
 *   empty ── read(2) ──► filled ── slot_seal() ──► sealed ── slot_empty() ──► empty
 *
 * The seal is a note: the request's checksums and a copy of its start. It outlives the request, and is
 * current only while the slot or the kernel still knows its `unique`.
 */
#pragma once

#include <linux/fuse.h>

#include "fs/core/fs.h"
#include "plog/note.h"

#define SLOT_WRITE_HEADER_BYTES (sizeof(struct fuse_in_header) + sizeof(struct fuse_write_in))
#define SLOT_REQUEST_BYTES (REGION_SLOT_BYTES - BLOCK_BYTES + SLOT_WRITE_HEADER_BYTES)

struct slot_seal {
    uint32_t crc;      /* of the request, without the bytes of a write */
    uint32_t data_crc; /* of a write's block checksums */
    uint32_t strikes;  /* daemons that died by their own fault while they ran this request alone */
    uint32_t alone;    /* it is being run alone */
    union {
        struct fuse_in_header header;
        uint8_t start[NOTE_MAX_VALUE_BYTES - 16];
    };
};
static_assert(sizeof(struct slot_seal) == NOTE_MAX_VALUE_BYTES, "shared layout");

struct slot {
    const struct region *region;
    uint32_t index;
    struct fuse_in_header *request;
    struct slot_seal seal;
    uint32_t crcs[FS_MAX_IO_BLOCKS]; /* of a write */
};

enum slot_state {
    SLOT_EMPTY,   /* or what it holds was answered */
    SLOT_WHOLE,   /* a request to finish */
    SLOT_DAMAGED, /* its caller waits, but only the start of the request is left, and zeros after that */
};

void slot_init(struct slot *slot, const struct region *region, uint32_t index);
void slot_seal(struct slot *slot);

/* In place of slot_seal(), for measuring its cost: does only what the request needs in order to run. */
void slot_accept_unsealed(struct slot *slot);

void slot_empty(struct slot *slot);

/* After a change to `strikes` or `alone`. */
void slot_save_seal(const struct slot *slot);

/* All requests do but FORGET. */
bool slot_awaits_answer(const struct slot *slot);

/* The bytes that the seal's `crc` covers. */
struct fs_source slot_source(const struct slot *slot);

/* Finds out what a predecessor left, mends it if it can, and seals it. */
enum slot_state slot_inherit(struct slot *slot, int fuse_fd);
