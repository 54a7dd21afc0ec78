/*
 * Commits. One thread at a time is the committer; whoever needs a commit and finds none in progress becomes
 * it, and works for all who wait. So concurrent fsyncs share a flush.
 *
 *   1. At one instant, all metadata is sealed and the chosen files are frozen. Operations go on above both.
 *   2. The frozen data is written, dead inodes are freed, and the record is made.
 *   3. The record is written and flushed.
 *   4. The result is installed, and the p-log is reclaimed.
 *
 * A failure in 2 loses nothing and leaves nothing behind. After a failure in 3 the record may be durable, so
 * the commit stays unsettled, and the next committer repeats step 3. Every failure is -EIO.
 */
#pragma once

#include "aim/aim.h"
#include "fs/core/core.h"

#define COMMIT_ALL UINT64_C(0)

/* Makes durable, up to entry `seq`, all metadata and the content of `ino`, or of COMMIT_ALL. */
int commit_through(struct fs *fs, uint64_t ino, uint64_t seq);

/* Waits for the commit in progress, or if there is none, commits everything. */
int commit_relieve(struct fs *fs);

/* Whether anything is waiting for a commit, or is being committed. */
bool commit_has_work(const struct fs *fs);

bool commit_wants_checkpoint(const struct fs *fs);

/* With `total_blocks` other than 0, the volume also grows to that. */
int commit_checkpoint(struct fs *fs, uint64_t total_blocks);

/* What is durable right now. Its functions do not step out. */
struct aim_world commit_world(struct fs *fs);

/* Reclaims the p-log as far as AIM allows. It does not step out. */
void commit_reclaim(struct fs *fs);

/* For fs_destroy(). */
void commit_free_unsettled(struct fs *fs);
