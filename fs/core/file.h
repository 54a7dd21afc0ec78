/*
 * The content of regular files: what is stored, and over it the layers that are not yet durable.
 *
 *   live      changed since the file's last commit began
 *   frozen    being committed. Only the committer changes it, so the committer may read it without the guard
 */
#pragma once

#include "fs/core/core.h"
#include "fs/core/layer.h"

struct stage {
    struct layer layer;
    uint64_t first_seq; /* of the entries in it; 0 if there is none */
    uint64_t last_seq;
    uint64_t size; /* of the file, after the last */
    uint64_t new_blocks;
    uint64_t dirty_blocks;
    uint64_t journal_bytes;
    bool has_writes;
    bool urgent; /* it must be part of the next commit */
};

struct file {
    uint32_t crc;
    uint64_t ino;
    uint64_t blocks;
    struct stage live;
    struct stage frozen;
};

/* ---- Files with changes ---- */

/* Verified; NULL if all its content is durable. It lasts until the guard is released, or while frozen. */
struct file *file_find(const struct fs *fs, uint64_t ino);

void file_apply(struct fs *fs, const struct plog_entry *entry);

/* Makes the file's present changes part of the next commit. */
void file_urge(struct fs *fs, uint64_t ino);

/* Whether a commit that was not asked to write this file must do so anyway. */
bool file_joins_any_commit(const struct file *file);

/* Every entry for this file up to the result is durable, or no longer matters. */
uint64_t file_durable_seq(const struct fs *fs, uint64_t ino);

void file_freeze(struct fs *fs, struct file *file);

/* Ends the freeze: drops the frozen layer if it was committed, or else takes it back. It may free `file`. */
void file_thaw(struct fs *fs, struct file *file, bool committed);

/* The inode is dead: drops the changes that are not being committed. */
void file_abandon(struct fs *fs, uint64_t ino);

void file_free_all(struct fs *fs);

/* ---- Any regular file ---- */

int content_read_stored(struct fs *fs, uint64_t ino, struct disk_content *content);

struct content_size {
    uint64_t size;
    uint64_t blocks;
};

/* With its changes. */
int content_read(struct fs *fs, uint64_t ino, struct content_size *content);

int window_read_stored(struct fs *fs, uint64_t ino, uint64_t index, struct window *window);

/* The window that has block `first`, true from there up to block `end` or its own end. */
int window_read(struct fs *fs, uint64_t ino, uint64_t first, uint64_t end, struct window *window);

/* The first window from `from` to `last` that has a stored map; or NO_WINDOW. */
int window_next_stored(struct fs *fs, uint64_t ino, uint64_t from, uint64_t last, uint64_t *index);

/* Reads the first window from `from` to `last` that may hold anything; -ENOENT if they are all holes. */
int window_read_next(struct fs *fs, uint64_t ino, uint64_t from, uint64_t last, struct window *window);

/* For the committer: a block of the file is given up. It is counted out of `content` and of the volume. */
void content_release_place(struct txn *txn, struct disk_content *content, const struct place *place);
