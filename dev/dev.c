/* The part of the block interface that is the same for every backend: bounds and accounting. */
#include "dev/dev.h"

static bool in_bounds(const struct dev *dev, uint64_t block, uint64_t blocks)
{
    const uint64_t size = dev->blocks;
    return block <= size && blocks <= size - block;
}

static _Thread_local _Atomic uint64_t *own_steps;

void dev_count_own_calls(_Atomic uint64_t *steps)
{
    own_steps = steps;
}

static void begin_call(struct dev *dev)
{
    dev->calls_begun++;
    if (own_steps)
        ++*own_steps;
}

static int end_call(struct dev *dev, int result)
{
    if (own_steps)
        ++*own_steps;
    dev->calls_ended++;
    return result;
}

void dev_close(struct dev *dev)
{
    if (dev)
        dev->backend->close(dev);
}

int dev_fence(struct dev *dev)
{
    begin_call(dev);
    return end_call(dev, dev->backend->fence ? dev->backend->fence(dev) : 0);
}

int dev_transfer(struct dev *dev, struct dev_io *ios, size_t count)
{
    bool valid = true;
    for (size_t i = 0; i < count; i++) {
        ios[i].result = -EIO;
        valid = valid && in_bounds(dev, ios[i].block, ios[i].blocks);
    }
    if (!valid)
        return -EIO;
    if (count == 0)
        return 0;

    begin_call(dev);
    dev->backend->transfer(dev, ios, count);
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = ios[i].result;
    return end_call(dev, result);
}

int dev_read(struct dev *dev, uint64_t block, uint32_t blocks, void *buffer)
{
    struct dev_io io = {.direction = DEV_READ, .block = block, .blocks = blocks, .buffer = buffer};
    return dev_transfer(dev, &io, 1);
}

int dev_write(struct dev *dev, uint64_t block, uint32_t blocks, const void *buffer)
{
    struct dev_io io = {.direction = DEV_WRITE, .block = block, .blocks = blocks, .buffer = (void *)buffer};
    return dev_transfer(dev, &io, 1);
}

int dev_flush(struct dev *dev)
{
    begin_call(dev);
    return end_call(dev, dev->backend->flush(dev));
}

int dev_discard(struct dev *dev, uint64_t block, uint64_t blocks)
{
    if (!dev->backend->discard)
        return -EOPNOTSUPP;
    if (!in_bounds(dev, block, blocks))
        return -EINVAL;
    begin_call(dev);
    return end_call(dev, dev->backend->discard(dev, block, blocks));
}

int dev_measure(struct dev *dev)
{
    uint64_t blocks = dev->blocks;
    const int result = dev->backend->measure ? dev->backend->measure(dev, &blocks) : 0;
    if (result == 0)
        dev->blocks = blocks;
    return result;
}
