/*
 * The backend for /dev/ngXnY: NVMe commands sent with IORING_OP_URING_CMD. That goes round the block layer,
 * so splitting, retrying and knowing when a flush is needed are all done here.
 */
#include <inttypes.h>
#include <nvme/ioctl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dev/handle.h"
#include "dev/namespace.h"

struct passthrough {
    struct handle handle;
    struct nvme_namespace namespace;
    char block_path[PATH_MAX];
};

static struct nvme_uring_cmd *begin_command(const struct passthrough *nvme, uint8_t opcode,
                                            struct io_uring_sqe *sqe)
{
    sqe->opcode = IORING_OP_URING_CMD;
    sqe->fd = nvme->handle.fd;
    sqe->cmd_op = NVME_URING_CMD_IO;
    struct nvme_uring_cmd *command = (void *)((char *)sqe + offsetof(struct io_uring_sqe, cmd));
    command->opcode = opcode;
    command->nsid = nvme->namespace.id;
    return command;
}

static bool will_retry(const struct passthrough *nvme, struct piece *piece, int result)
{
    const bool again = namespace_should_retry(&nvme->namespace, result, piece->retries, &piece->pause_ms);
    piece->retries += again;
    return again;
}

static int complete_command(struct dev *dev, struct piece *piece, int result, const char *verb)
{
    struct passthrough *nvme = (struct passthrough *)dev;
    if (result == 0)
        return 0;
    if (will_retry(nvme, piece, result))
        return PIECE_AGAIN;
    char range[64] = "";
    char status[32] = "";
    if (piece->bytes != 0)
        (void)snprintf(range, sizeof(range), " %" PRIu32 " bytes at LBA %" PRIu64, piece->bytes,
                       piece->offset / nvme->namespace.lba_bytes);
    if (result > 0)
        (void)snprintf(status, sizeof(status), "NVMe status %#x, ", (unsigned)result);
    handle_complain(&nvme->handle, "cannot %s%s: %s (%s%" PRIu32 " retries)", verb, range,
                    namespace_describe(result), status, piece->retries);
    return namespace_errno(result);
}

static void prepare_transfer(struct dev *dev, const struct piece *piece, struct io_uring_sqe *sqe)
{
    const struct passthrough *nvme = (struct passthrough *)dev;
    const uint64_t lba = piece->offset / nvme->namespace.lba_bytes;
    struct nvme_uring_cmd *command =
        begin_command(nvme, piece->io->direction == DEV_READ ? nvme_cmd_read : nvme_cmd_write, sqe);
    command->addr = (uintptr_t)piece->buffer;
    command->data_len = piece->bytes;
    command->cdw10 = (uint32_t)lba;
    command->cdw11 = (uint32_t)(lba >> 32);
    command->cdw12 = piece->bytes / nvme->namespace.lba_bytes - 1;
}

static int complete_transfer(struct dev *dev, struct piece *piece, int result)
{
    return complete_command(dev, piece, result, piece->io->direction == DEV_READ ? "read" : "write");
}

static void passthrough_transfer(struct dev *dev, struct dev_io *ios, size_t count)
{
    static const struct ring_driver driver = {.prepare = prepare_transfer, .complete = complete_transfer};
    const struct passthrough *nvme = (struct passthrough *)dev;
    /* The kernel lets root write through a read-only open of this node. */
    for (size_t i = 0; i < count && nvme->handle.read_only; i++)
        if (ios[i].direction == DEV_WRITE)
            return; /* every result is still -EIO */
    ring_pool_run(nvme->handle.rings, &driver, dev, ios, count, nvme->namespace.transfer_bytes);
}

static void prepare_flush(struct dev *dev, const struct piece *piece, struct io_uring_sqe *sqe)
{
    (void)piece;
    begin_command((struct passthrough *)dev, nvme_cmd_flush, sqe);
}

static int complete_flush(struct dev *dev, struct piece *piece, int result)
{
    return complete_command(dev, piece, result, "flush");
}

static int passthrough_flush(struct dev *dev)
{
    static const struct ring_driver driver = {.prepare = prepare_flush, .complete = complete_flush};
    const struct passthrough *nvme = (struct passthrough *)dev;
    if (!nvme->namespace.volatile_cache)
        return 0;
    return ring_pool_run_piece(nvme->handle.rings, &driver, dev, (struct piece){0});
}

/* The list of ranges has a whole block to itself: some devices fetch that much, however short it is. */
static void prepare_deallocate(struct dev *dev, const struct piece *piece, struct io_uring_sqe *sqe)
{
    const struct passthrough *nvme = (struct passthrough *)dev;
    const struct nvme_dsm_range range = {.slba = piece->offset / nvme->namespace.lba_bytes,
                                         .nlb = piece->bytes / nvme->namespace.lba_bytes};
    memcpy(piece->buffer, &range, sizeof(range));
    struct nvme_uring_cmd *command = begin_command(nvme, nvme_cmd_dsm, sqe);
    command->addr = (uintptr_t)piece->buffer;
    command->data_len = sizeof(range);
    command->cdw11 = NVME_DSMGMT_AD;
}

static int complete_deallocate(struct dev *dev, struct piece *piece, int result)
{
    return complete_command(dev, piece, result, "deallocate");
}

static int passthrough_discard(struct dev *dev, uint64_t block, uint64_t blocks)
{
    static const struct ring_driver driver = {.prepare = prepare_deallocate, .complete = complete_deallocate};
    const struct passthrough *nvme = (struct passthrough *)dev;
    const uint32_t limit = nvme->namespace.deallocate_bytes;
    if (limit == 0)
        return -EOPNOTSUPP;
    if (nvme->handle.read_only)
        return -EBADF;

    uint8_t *ranges = memset(must_alloc_blocks(1), 0, BLOCK_BYTES);
    const uint64_t end = (block + blocks) * BLOCK_BYTES;
    int result = 0;
    for (uint64_t offset = block * BLOCK_BYTES; offset < end && result == 0; offset += limit) {
        const struct piece piece = {
            .offset = offset, .buffer = ranges, .bytes = (uint32_t)min_u64(end - offset, limit)};
        result = ring_pool_run_piece(nvme->handle.rings, &driver, dev, piece);
    }
    free(ranges);
    return result;
}

static int passthrough_measure(struct dev *dev, uint64_t *blocks)
{
    const struct passthrough *nvme = (struct passthrough *)dev;
    struct nvme_namespace now;
    const int result = namespace_identify(nvme->handle.fd, dev->name, nvme->block_path, &now, NULL);
    if (result != 0)
        return result;
    if (now.lba_bytes != nvme->namespace.lba_bytes)
        return -EMEDIUMTYPE;
    *blocks = now.blocks;
    return 0;
}

static const struct dev_backend passthrough_backend = {
    .transfer = passthrough_transfer,
    .flush = passthrough_flush,
    .discard = passthrough_discard,
    .fence = handle_fence,
    .measure = passthrough_measure,
    .close = handle_close,
};

/* Any answer from the device will do, even an error: only the kernel's refusal counts. */
static int complete_trial(struct dev *dev, struct piece *piece, int result)
{
    if (result >= 0)
        return 0;
    return will_retry((struct passthrough *)dev, piece, result) ? PIECE_AGAIN : result;
}

/* Finds out now, with a read whose bytes are thrown away, whether the kernel will pass commands through. */
static int start_queues(struct passthrough *nvme, uint32_t threads)
{
    static const struct ring_driver driver = {.prepare = prepare_transfer, .complete = complete_trial};
    struct handle *handle = &nvme->handle;
    int result = ring_pool_create(threads, IORING_SETUP_SQE128 | IORING_SETUP_CQE32, &handle->rings);
    if (result != 0)
        return result;
    struct dev_io io = {.direction = DEV_READ, .blocks = 1, .buffer = must_alloc_blocks(1)};
    ring_pool_run(handle->rings, &driver, &handle->dev, &io, 1, BLOCK_BYTES);
    free(io.buffer);
    return io.result;
}

int passthrough_open(const struct target *target, const char *path, const struct dev_options *options,
                     struct dev **out, struct error *error)
{
    struct passthrough *nvme = must_zalloc(sizeof(*nvme));
    struct handle *handle = &nvme->handle;
    handle->dev.backend = &passthrough_backend;
    handle->dev.kind = "nvme";
    memcpy(nvme->block_path, target->block_path, sizeof(nvme->block_path));
    int result = handle_open(handle, target, path, options, error);
    if (result == 0)
        result = namespace_identify(handle->fd, handle->dev.name, nvme->block_path, &nvme->namespace, error);
    if (result == 0 && (result = start_queues(nvme, options->threads)) != 0)
        namespace_refuse(handle->dev.name, nvme->block_path, result, error);
    if (result != 0) {
        handle_close(&handle->dev);
        return result;
    }
    handle->dev.blocks = nvme->namespace.blocks;
    *out = &handle->dev;
    return 0;
}
