/*
 * Reading data blocks, verified. The kernel caches file data and reads ahead within a file, so this keeps
 * only what the kernel cannot know to be useful:
 *
 *   stretches   runs of the device, read ahead when small reads fall side by side
 *   partials    blocks that were last written in part, which the next append will need again
 */
#pragma once

#include "fs/core/core.h"
#include "fs/store/map.h"

struct fetch {
    struct place place; /* stored */
    uint8_t *buffer;
    int result; /* out: 0, -EBADMSG if the checksum fails, or the device's error */
};

struct block_cache *block_cache_create(uint64_t bytes);
void block_cache_destroy(struct block_cache *cache);

/* It steps out. `count` is at most FS_MAX_IO_BLOCKS. False if any failed. */
bool blocks_fetch(struct fs *fs, struct fetch *fetches, uint32_t count, bool read_ahead);

/* For the committer: these blocks are about to be written; and this is what one of them will hold. */
void blocks_note_allocated(struct block_cache *cache, struct extent extent);
void blocks_note_partial(struct block_cache *cache, uint64_t block, const uint8_t *bytes);

/* For the committer: maps now lead to blocks that may have been written after they were read ahead. */
void blocks_note_installed(struct block_cache *cache);

/* Whether to ask blocks_fetch() to read ahead for `count` blocks of a file, the first stored at `first`. */
bool blocks_should_read_ahead(struct block_cache *cache, uint64_t file_bytes, uint64_t first, uint32_t count);
