/* The backend for images and block devices, which differ only in how they are measured and discarded. */
#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dev/handle.h"

enum {
    /* Long transfers go in pieces, so that the device works on one while the next is being mapped. */
    PIECE_BYTES = 1 << 20,
    MAX_RETRIES = 100,
};

struct file {
    struct handle handle;
    bool is_image;
};

static const char *describe(const struct file *file, int code)
{
    if (file->is_image && code == -ENOSPC)
        return "the filesystem that holds the image is full; free some space there";
    if (file->is_image && code == -EDQUOT)
        return "the quota on the filesystem that holds the image is used up; free some space there";
    return strerror(-code);
}

static int fail_piece(struct file *file, const struct piece *piece, int code, const char *cause)
{
    handle_complain(&file->handle, "cannot %s %" PRIu32 " bytes at byte %" PRIu64 ": %s",
                    piece->io->direction == DEV_READ ? "read" : "write", piece->bytes, piece->offset, cause);
    return code;
}

static bool lies_past_end(const struct file *file, const struct piece *piece)
{
    const off_t size = lseek(file->handle.fd, 0, SEEK_END);
    return size >= 0 && piece->offset + piece->bytes > (uint64_t)size;
}

static void prepare_piece(struct dev *dev, const struct piece *piece, struct io_uring_sqe *sqe)
{
    const int fd = ((struct handle *)dev)->fd;
    if (piece->io->direction == DEV_READ)
        io_uring_prep_read(sqe, fd, piece->buffer, piece->bytes, piece->offset);
    else
        io_uring_prep_write(sqe, fd, piece->buffer, piece->bytes, piece->offset);
}

/* `result` is a count of bytes or a negative errno. */
static int complete_piece(struct dev *dev, struct piece *piece, int result)
{
    struct file *file = (struct file *)dev;
    if (result >= 0 && (uint32_t)result == piece->bytes)
        return 0;
    if ((result == -EINTR || result == -EAGAIN) && piece->retries++ < MAX_RETRIES)
        return PIECE_AGAIN;
    if (result == 0 || lies_past_end(file, piece))
        return fail_piece(file, piece, -EIO, "past the end of the target, which has been truncated");
    if (result < 0)
        return fail_piece(file, piece, result, describe(file, result));
    piece->offset += (uint32_t)result;
    piece->buffer += result;
    piece->bytes -= (uint32_t)result;
    return PIECE_AGAIN;
}

static int transfer_plainly(struct file *file, struct dev_io *io)
{
    const int fd = file->handle.fd;
    const uint64_t bytes = io->blocks * BLOCK_BYTES;
    int result = 0;
    for (uint64_t done = 0; done < bytes && result == 0; done += PIECE_BYTES) {
        struct piece piece = {.io = io,
                              .offset = io->block * BLOCK_BYTES + done,
                              .buffer = (uint8_t *)io->buffer + done,
                              .bytes = (uint32_t)min_u64(bytes - done, PIECE_BYTES)};
        do {
            const ssize_t moved = io->direction == DEV_READ
                                      ? pread(fd, piece.buffer, piece.bytes, (off_t)piece.offset)
                                      : pwrite(fd, piece.buffer, piece.bytes, (off_t)piece.offset);
            result = complete_piece(&file->handle.dev, &piece, moved < 0 ? -errno : (int)moved);
        } while (result == PIECE_AGAIN);
    }
    return result;
}

/* A write would lengthen a truncated image again, and what was cut off would then read as zeros. */
static bool would_regrow_image(struct file *file, const struct dev_io *ios, size_t count)
{
    uint64_t end = 0;
    for (size_t i = 0; i < count; i++)
        if (ios[i].direction == DEV_WRITE)
            end = max_u64(end, (ios[i].block + ios[i].blocks) * BLOCK_BYTES);
    if (!file->is_image || end == 0 || !lies_past_end(file, &(struct piece){.offset = end}))
        return false;
    handle_complain(&file->handle, "cannot write up to byte %" PRIu64 ": the image has been truncated", end);
    return true;
}

static void file_transfer(struct dev *dev, struct dev_io *ios, size_t count)
{
    static const struct ring_driver driver = {.prepare = prepare_piece, .complete = complete_piece};
    struct file *file = (struct file *)dev;
    if (would_regrow_image(file, ios, count))
        return; /* every result is still -EIO */

    /* A ring gains by overlapping commands. For a lone one it only adds a hand-off between threads. */
    const bool lone = count == 1 && ios[0].blocks * BLOCK_BYTES <= PIECE_BYTES;
    if (file->handle.rings && !lone) {
        ring_pool_run(file->handle.rings, &driver, dev, ios, count, PIECE_BYTES);
        return;
    }
    for (size_t i = 0; i < count; i++)
        ios[i].result = transfer_plainly(file, &ios[i]);
}

/* Not through a ring, which hands every fsync to a kernel thread. */
static int file_flush(struct dev *dev)
{
    struct file *file = (struct file *)dev;
    if (TEMP_FAILURE_RETRY(fdatasync(file->handle.fd)) == 0)
        return 0;
    const int code = -errno;
    if (file->handle.read_only && (code == -EINVAL || code == -EROFS))
        return 0; /* the image is on a medium that has no writes to flush, such as squashfs */
    handle_complain(&file->handle, "cannot flush: %s", describe(file, code));
    /* Without direct I/O, the kernel keeps the pages that it failed to write, and calls them clean. */
    (void)posix_fadvise(file->handle.fd, 0, 0, POSIX_FADV_DONTNEED);
    return code;
}

static int file_discard(struct dev *dev, uint64_t block, uint64_t blocks)
{
    const struct file *file = (struct file *)dev;
    const int fd = file->handle.fd;
    const uint64_t range[2] = {block * BLOCK_BYTES, blocks * BLOCK_BYTES};
    if (blocks == 0)
        return 0;
    const long result =
        TEMP_FAILURE_RETRY(file->is_image ? fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                                      (off_t)range[0], (off_t)range[1])
                                          : ioctl(fd, BLKDISCARD, range));
    return result == 0 ? 0 : -errno;
}

static int file_measure(struct dev *dev, uint64_t *blocks)
{
    const off_t size = lseek(((struct handle *)dev)->fd, 0, SEEK_END);
    if (size < 0)
        return -errno;
    *blocks = (uint64_t)size / BLOCK_BYTES;
    return 0;
}

static const struct dev_backend file_backend = {
    .transfer = file_transfer,
    .flush = file_flush,
    .discard = file_discard,
    .fence = handle_fence,
    .measure = file_measure,
    .close = handle_close,
};

/* Where direct I/O is refused or needs more than our alignment, the page cache serves: slower, as safe. */
static void prefer_direct_io(int fd)
{
    struct statx status;
    if (statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 && (status.stx_mask & STATX_DIOALIGN) &&
        max_u64(status.stx_dio_offset_align, status.stx_dio_mem_align) > BLOCK_BYTES)
        return;
    (void)fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_DIRECT);
}

static int inspect(struct file *file, struct error *error)
{
    struct handle *handle = &file->handle;
    int sector_bytes = 0;
    if (!file->is_image && ioctl(handle->fd, BLKSSZGET, &sector_bytes) == 0 &&
        (uint64_t)sector_bytes > BLOCK_BYTES)
        return error_set(error, -EMEDIUMTYPE,
                         "%s: sectors of %d bytes are not supported; use a device with at most 4096",
                         handle->dev.name, sector_bytes);
    const int result = dev_measure(&handle->dev);
    if (result != 0)
        return error_set(error, result, "%s: cannot find its size (%s); check the device", handle->dev.name,
                         strerror(-result));
    return 0;
}

int file_open(const struct target *target, const char *path, const struct dev_options *options,
              struct dev **out, struct error *error)
{
    struct file *file = must_zalloc(sizeof(*file));
    struct handle *handle = &file->handle;
    file->is_image = target->kind == TARGET_IMAGE;
    handle->dev.backend = &file_backend;
    handle->dev.kind = file->is_image ? "file" : "block";
    int result = handle_open(handle, target, path, options, error);
    if (result == 0)
        result = inspect(file, error);
    if (result != 0) {
        handle_close(&handle->dev);
        return result;
    }
    prefer_direct_io(handle->fd);
    result = ring_pool_create(options->threads, 0, &handle->rings);
    if (result != 0 && !options->known_as)
        log_line(LOG_NOTICE, "%s: io_uring is not available (%s); using pread and pwrite", handle->dev.name,
                 strerror(-result));
    *out = &handle->dev;
    return 0;
}
