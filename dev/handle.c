#include "dev/handle.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    COMPLAINTS_PER_PERIOD = 10,
    COMPLAINT_PERIOD_SECONDS = 10,
};

int handle_open(struct handle *handle, const char *path, const struct dev_options *options,
                struct error *error)
{
    const size_t size = strlen(path) + 1;
    handle->dev.name = memcpy(must_alloc(size), path, size);
    handle->read_only = options->read_only;
    handle->fd = target_open(path, options->read_only ? O_RDONLY : O_RDWR, error);
    return handle->fd < 0 ? handle->fd : 0;
}

void handle_close(struct dev *dev)
{
    struct handle *handle = (struct handle *)dev;
    ring_pool_destroy(handle->rings);
    if (handle->fd >= 0)
        close(handle->fd);
    free((char *)dev->name);
    free(handle);
}

int handle_fence(struct dev *dev)
{
    const struct handle *handle = (struct handle *)dev;
    return target_await_lock(handle->fd, TARGET_LOCK_FENCE, handle->read_only ? F_RDLCK : F_WRLCK);
}

int handle_check_writable(const struct handle *handle, const struct target *target, struct error *error)
{
    uint64_t read_only = 0;
    if (handle->read_only || target->kind == TARGET_IMAGE ||
        target_block_attribute(target->block_path, "ro", &read_only) != 0 || !read_only)
        return 0;
    return error_set(error, -EROFS, "%s: the device is read-only; make it writable, or use it read-only",
                     handle->dev.name);
}

void handle_complain(struct handle *handle, const char *format, ...)
{
    const uint64_t now_ns = monotonic_ns();
    if (now_ns > handle->complaints_since_ns + COMPLAINT_PERIOD_SECONDS * NS_PER_SECOND) {
        handle->complaints_since_ns = now_ns;
        handle->complaints = 0;
    }
    const uint32_t count = ++handle->complaints;
    if (count > COMPLAINTS_PER_PERIOD)
        return;

    char text[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    log_line(LOG_ERR, "%s: %s%s", handle->dev.name, text,
             count == COMPLAINTS_PER_PERIOD ? " (further errors go unlogged for a few seconds)" : "");
}
