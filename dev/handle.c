#include "dev/handle.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/escape.h"

enum {
    COMPLAINTS_PER_PERIOD = 10,
    COMPLAINT_PERIOD_SECONDS = 10,
};

/* 0 where sysfs does not say. */
static uint64_t attribute(const struct target *target, const char *name)
{
    uint64_t value = 0;
    (void)target_block_attribute(target->block_path, name, &value);
    return value;
}

static int vet_device(const struct handle *handle, const struct target *target, struct error *error)
{
    if (attribute(target, "queue/nr_zones") != 0)
        return error_set(error, -EMEDIUMTYPE, "%s: zoned %s are not supported; use a conventional one",
                         handle->dev.name, target->kind == TARGET_NVME ? "namespaces" : "devices");
    if (!handle->read_only && attribute(target, "ro") != 0)
        return error_set(error, -EROFS, "%s: the device is read-only; make it writable, or use it read-only",
                         handle->dev.name);
    return 0;
}

int handle_open(struct handle *handle, const struct target *target, const char *path,
                const struct dev_options *options, struct error *error)
{
    const char *name = options->known_as ? options->known_as : path;
    const size_t size = ESCAPED_BYTES(strlen(name));
    handle->dev.name = escape_into(must_alloc(size), size, name, strlen(name));
    handle->read_only = options->read_only;
    handle->fd = target_open(path, options->read_only ? O_RDONLY : O_RDWR, error);
    if (handle->fd < 0)
        return handle->fd;
    return target->kind == TARGET_IMAGE ? 0 : vet_device(handle, target, error);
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
