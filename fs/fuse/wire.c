#include "fs/fuse/wire.h"

#include <unistd.h>

#include "fs/core/fs.h"

#define INTERRUPT_BIT UINT64_C(1)
#define MAX_READAHEAD_BYTES (16 * MIB)

/* Without these the kernel would send requests of another shape, or leave permissions unchecked. */
#define NEEDED_FLAGS (FUSE_POSIX_ACL | FUSE_DONT_MASK | FUSE_HANDLE_KILLPRIV_V2 | FUSE_SETXATTR_EXT)

/* Not FUSE_ATOMIC_O_TRUNC, as there is no OPEN to carry it; nor the lock flags, as the kernel keeps locks. */
#define WANTED_FLAGS                                                                             \
    (FUSE_ASYNC_READ | FUSE_ASYNC_DIO | FUSE_BIG_WRITES | FUSE_MAX_PAGES | FUSE_DO_READDIRPLUS | \
     FUSE_PARALLEL_DIROPS | FUSE_CACHE_SYMLINKS | FUSE_EXPLICIT_INVAL_DATA)

enum {
    MAX_BACKGROUND_REQUESTS = 64,
};

/* An empty answer to a request's interrupt changes nothing, and is accepted only while the request waits. */
bool wire_is_waiting(int fuse_fd, uint64_t unique)
{
    const struct fuse_out_header probe = {.len = sizeof(probe), .unique = unique | INTERRUPT_BIT};
    return !(unique & INTERRUPT_BIT) && write(fuse_fd, &probe, sizeof(probe)) == sizeof(probe);
}

void wire_fail(int fuse_fd, uint64_t unique, int result)
{
    const struct fuse_out_header failure = {.len = sizeof(failure), .error = result, .unique = unique};
    (void)!write(fuse_fd, &failure, sizeof(failure));
}

int wire_negotiate(const struct fuse_init_in *offer, const struct fs_options *options,
                   struct fuse_init_out *answer)
{
    if (offer->major != FUSE_KERNEL_VERSION || offer->minor < WIRE_MINOR_VERSION ||
        (offer->flags & NEEDED_FLAGS) != NEEDED_FLAGS) {
        log_line(LOG_ERR, "this kernel's FUSE (%u.%u) is too old; use Linux 6.1 or later", offer->major,
                 offer->minor);
        return -EPROTO;
    }
    *answer = (struct fuse_init_out){
        .major = FUSE_KERNEL_VERSION,
        .minor = WIRE_MINOR_VERSION,
        .max_readahead = MAX_READAHEAD_BYTES,
        .flags =
            offer->flags & (NEEDED_FLAGS | WANTED_FLAGS | (options->writeback ? FUSE_WRITEBACK_CACHE : 0)),
        .max_background = MAX_BACKGROUND_REQUESTS,
        .congestion_threshold = MAX_BACKGROUND_REQUESTS,
        .max_write = FS_MAX_IO_BYTES,
        .time_gran = 1,
        .max_pages = (uint16_t)(FS_MAX_IO_BYTES / (uint64_t)getpagesize()),
    };
    return 0;
}
