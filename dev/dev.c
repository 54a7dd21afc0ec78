/* The part of the block interface that is the same for every backend: bounds, and the caller's pulse. */
#include "dev/dev.h"

#include "util/pulse.h"

static bool in_bounds(const struct dev *dev, uint64_t block, uint64_t blocks)
{
    const uint64_t size = dev->blocks;
    return block <= size && blocks <= size - block;
}

static int end_call(int result)
{
    pulse_resume();
    return result;
}

void dev_close(struct dev *dev)
{
    if (dev)
        dev->backend->close(dev);
}

int dev_fence(struct dev *dev)
{
    pulse_pause();
    return end_call(dev->backend->fence ? dev->backend->fence(dev) : 0);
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

    pulse_pause();
    dev->backend->transfer(dev, ios, count);
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = ios[i].result;
    return end_call(result);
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
    pulse_pause();
    return end_call(dev->backend->flush(dev));
}

int dev_discard(struct dev *dev, uint64_t block, uint64_t blocks)
{
    if (!dev->backend->discard)
        return -EOPNOTSUPP;
    if (!in_bounds(dev, block, blocks))
        return -EINVAL;
    pulse_pause();
    return end_call(dev->backend->discard(dev, block, blocks));
}

int dev_measure(struct dev *dev)
{
    uint64_t blocks = dev->blocks;
    const int result = dev->backend->measure ? dev->backend->measure(dev, &blocks) : 0;
    if (result == 0)
        dev->blocks = blocks;
    return result;
}
