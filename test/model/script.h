/* Actions for workloads that are written out. A new volume numbers its inodes from 2, as they are made. */
#pragma once

#include "test/model/draw.h"

static inline struct action do_create(const char *name, uint32_t type)
{
    return (struct action){
        .request = {.kind = OP_CREATE, .ino = FS_ROOT_INO, .name = name, .mode = type | 0644}};
}

static inline struct action do_unlink(const char *name)
{
    return (struct action){.request = {.kind = OP_UNLINK, .ino = FS_ROOT_INO, .name = name}};
}

static inline struct action do_rename(const char *from, const char *to, uint32_t flags)
{
    return (struct action){.request = {.kind = OP_RENAME,
                                       .flags = flags,
                                       .ino = FS_ROOT_INO,
                                       .name = from,
                                       .new_parent = FS_ROOT_INO,
                                       .new_name = to}};
}

/* `which` picks the bytes. */
static inline struct action do_write(uint64_t ino, uint64_t offset, uint64_t length, uint64_t which)
{
    const void *data = draw_bytes(&(struct rng){which});
    return (struct action){
        .request = {.kind = OP_WRITE, .ino = ino, .offset = offset, .length = length, .data = data}};
}

static inline struct action do_truncate(uint64_t ino, uint64_t size)
{
    return (struct action){.request = {.kind = OP_SETATTR, .flags = FS_SET_SIZE, .ino = ino, .length = size}};
}

static inline struct action do_fallocate(uint64_t ino, uint64_t offset, uint64_t length, uint32_t flags)
{
    return (struct action){
        .request = {.kind = OP_FALLOCATE, .flags = flags, .ino = ino, .offset = offset, .length = length}};
}

static inline struct action do_forget(const struct fs_forget *forget)
{
    return (struct action){.request = {.kind = OP_FORGET, .data = forget, .length = 1}};
}

static inline struct action do_fsync(uint64_t ino)
{
    return (struct action){ACTION_FSYNC, {.ino = ino}};
}

static inline struct action do_checkpoint(void)
{
    return (struct action){.kind = ACTION_CHECKPOINT};
}

static inline struct action do_grow(uint64_t bytes)
{
    return (struct action){ACTION_GROW, {.length = bytes / BLOCK_BYTES}};
}
