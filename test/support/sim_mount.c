#include "test/support/sim_mount.h"

#include <stdlib.h>

#include "test/support/require.h"

static void end_core(struct sim_mount *mount)
{
    if (mount->fs)
        fs_destroy(mount->fs);
    mount->fs = NULL;
}

int sim_mount_try_recover(struct sim_mount *mount)
{
    end_core(mount);
    mount->fs = fs_create(mount->dev, &mount->region, &mount->options);
    const int result = fs_recover(mount->fs, &mount->recovery, &mount->error);
    if (result != 0)
        end_core(mount);
    return result;
}

int sim_mount_try(struct sim_mount *mount, struct dev *dev, struct fs_options options)
{
    *mount = (struct sim_mount){.dev = dev, .options = options, .region = sim_region_create()};
    return sim_mount_try_recover(mount);
}

void sim_mount_close(struct sim_mount *mount)
{
    end_core(mount);
    region_unmap(&mount->region);
    dev_close(mount->dev);
}

int sim_try(struct sim_mount *mount, struct fs_request request, struct fs_answer *answer)
{
    request.call.unique = ++mount->unique;
    const int result = fs_execute(mount->fs, &request, answer ? answer : &(struct fs_answer){0});
    fs_release(mount->fs, request.call.worker);
    return result;
}

void sim_mount(struct sim_mount *mount, struct dev *dev)
{
    require(sim_mount_try(mount, dev, SIM_OPTIONS) == 0, "%s", mount->error.text);
}

void sim_crash(struct sim_mount *mount)
{
    require(sim_mount_try_recover(mount) == 0, "%s", mount->error.text);
}

void sim_lose_power(struct sim_mount *mount, uint64_t seed)
{
    struct dev *survivor = sim_dev_clone(mount->dev);
    sim_mount_close(mount);
    sim_dev_cut_power(survivor, seed);
    sim_mount(mount, survivor);
}

void sim_unmount(struct sim_mount *mount)
{
    require(fs_finish(mount->fs, &mount->error) == 0, "%s", mount->error.text);
    end_core(mount);
    region_unmap(&mount->region);
}

struct fs_stat sim_do(struct sim_mount *mount, struct fs_request request)
{
    struct fs_answer answer = {0};
    const int result = sim_try(mount, request, &answer);
    require(result == 0, "%s: %s", op_kind_name(request.kind), strerror(-result));
    if (request.kind == OP_WRITE)
        require_eq(answer.written, request.length);
    return answer.stat;
}

uint64_t sim_create(struct sim_mount *mount, uint64_t directory, const char *name, uint32_t mode)
{
    return sim_do(mount, (struct fs_request){.kind = OP_CREATE, .ino = directory, .name = name, .mode = mode})
        .ino;
}

uint64_t sim_lookup(struct sim_mount *mount, uint64_t directory, const char *name)
{
    return sim_do(mount, (struct fs_request){.kind = OP_LOOKUP, .ino = directory, .name = name}).ino;
}

void sim_forget(struct sim_mount *mount, uint64_t ino)
{
    sim_do(mount, (struct fs_request){.kind = OP_FORGET, .data = &(struct fs_forget){ino, 1}, .length = 1});
}

void sim_write(struct sim_mount *mount, uint64_t ino, uint64_t offset, const void *data, uint64_t length)
{
    sim_do(mount, (struct fs_request){
                      .kind = OP_WRITE, .ino = ino, .offset = offset, .data = data, .length = length});
}

int sim_verify(struct sim_mount *mount, uint64_t ino, uint64_t offset, const void *data, uint64_t length)
{
    uint8_t *buffer = must_alloc_blocks(length / BLOCK_BYTES + 2);
    uint32_t got = 0;
    const int result = fs_read(mount->fs, ino, offset, (uint32_t)length, buffer, &got);
    require(result != 0 || (got == length && memcmp(buffer + offset % BLOCK_BYTES, data, length) == 0),
            "inode %" PRIu64 " has wrong bytes among the %" PRIu64 " at %" PRIu64, ino, length, offset);
    free(buffer);
    return result;
}
