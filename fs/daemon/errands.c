#include "fs/daemon/errands.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "plog/handover.h"

/* The listing goes into a file, so that a slow reader cannot hold up the filesystem. */
static int list_plog(struct fs *fs, FILE **listing, struct error *error)
{
    const int fd = memfd_create("ananke-plog", MFD_CLOEXEC);
    *listing = fd < 0 ? NULL : fdopen(fd, "w");
    int result = *listing ? fs_list_plog(fs, *listing) : -errno;
    if (result == 0 && fflush(*listing) != 0)
        result = -errno;
    if (!*listing && fd >= 0)
        close(fd);
    return result == 0 ? 0 : error_set(error, result, "cannot list the p-log: %s", strerror(-result));
}

static int grow(struct fs *fs, struct message *done, struct error *error)
{
    struct fs_usage before;
    fs_statfs(fs, &before);
    uint64_t blocks = 0;
    const int result = fs_grow(fs, &blocks, error);
    struct fs_usage after;
    fs_statfs(fs, &after);
    message_add_number(done, "bytes", blocks * BLOCK_BYTES);
    message_add_number(done, "grown", after.total_blocks > before.total_blocks);
    return result;
}

static int commit(struct fs *fs, struct error *error)
{
    const int result = fs_sync_all(fs);
    return result == 0 ? 0
                       : error_set(error, result, "cannot commit: %s; check the device", strerror(-result));
}

static void run(struct fs *fs, const struct message *order)
{
    if (order->fd_count == 0)
        return;
    struct message done;
    message_init(&done, HANDOVER_DONE);
    struct error error = {""};
    FILE *listing = NULL;
    int result;
    if (message_is(order, HANDOVER_PLOG))
        result = list_plog(fs, &listing, &error);
    else if (message_is(order, HANDOVER_GROW))
        result = grow(fs, &done, &error);
    else if (message_is(order, HANDOVER_SYNC))
        result = commit(fs, &error);
    else
        return;

    message_add_result(&done, result, &error);
    if (listing)
        message_add_fd(&done, fileno(listing));
    (void)message_send(order->fds[0], &done);
    if (listing)
        (void)fclose(listing);
}

void errand_run(struct server *server, const struct message *order)
{
    pulse_begin(server_pulse(server));
    run(server_fs(server), order);
    pulse_end();
}
