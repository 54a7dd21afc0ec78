/* A file whose I/O a test can hold back, cut short and fail: a small FUSE server in a process of its own. */
#pragma once

#include <stdatomic.h>

#include "util/base.h"

enum slow_disk_mode {
    SLOW_DISK_ASYNCHRONOUS, /* as a real disk: I/O stays in flight with no thread waiting for it */
    SLOW_DISK_SYNCHRONOUS,  /* the only way in which FUSE passes a short transfer on */
};

/* Shared with the server. */
struct slow_disk {
    const char *path;
    uint64_t bytes;
    enum slow_disk_mode mode;

    _Atomic bool hold_writes;    /* writes that arrive wait until this is cleared */
    _Atomic uint32_t most_bytes; /* unless 0, longer transfers are cut to this */
    _Atomic int fail_with;       /* the errno of the next `failures` reads, writes and flushes */
    _Atomic int failures;

    _Atomic uint32_t writes_held;
    _Atomic uint32_t reads_while_held;
    uint8_t data[];
};

struct slow_disk *slow_disk_start(uint64_t bytes, enum slow_disk_mode mode);

/* Returns when at least one write is being held. */
void slow_disk_await_held_write(const struct slow_disk *disk);
