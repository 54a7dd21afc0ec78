/* What the backends for real targets share: one open of the target, its fence, rings and log lines. */
#pragma once

#include "dev/ring.h"
#include "util/target.h"

/* A backend embeds this as its first member, in memory from must_zalloc(). */
struct handle {
    struct dev dev;
    int fd; /* all I/O goes through this one open, because the fence is a lock on it */
    bool read_only;
    struct ring_pool *rings; /* NULL where io_uring is forbidden */
    _Atomic uint64_t complaints_since_ns;
    _Atomic uint32_t complaints;
};

/* handle_close() frees the handle whether or not this succeeds. */
int handle_open(struct handle *handle, const struct target *target, const char *path,
                const struct dev_options *options, struct error *error);
void handle_close(struct dev *dev);
int handle_fence(struct dev *dev);

/* Logs a failure of the device, unless it has had its share of the log for now. */
void handle_complain(struct handle *handle, const char *format, ...) PRINTF_LIKE(2);

/* The backends, between which dev_open() chooses. */
int file_open(const struct target *target, const char *path, const struct dev_options *options,
              struct dev **out, struct error *error);
int passthrough_open(const struct target *target, const char *path, const struct dev_options *options,
                     struct dev **out, struct error *error);
