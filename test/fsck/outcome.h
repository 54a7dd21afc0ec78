/* Running the checker in a test, and seeing what it left. */
#pragma once

#include "fs/fsck/check.h"
#include "test/fsck/sample.h"
#include "test/support/require.h"

struct outcome {
    int status;
    struct check_result result;
    char text[32 * KIB]; /* a newline, what it printed, and then its error */
};

/* It lasts until the next call. */
const struct outcome *run_checker(struct dev *dev, struct check_options options);

void require_said(const struct outcome *outcome, const char *text);
void require_sound(struct dev *dev);

/*
 * Repairs the volume, which must then be durable and sound, and must mount and work. Returns what the repair
 * said.
 */
const struct outcome *require_repair(struct dev *dev);

enum cost {
    FREE,
    LOSSY,
};

/* -n says `text` and writes nothing, -p repairs only what is free, and -y says it too and repairs. */
void require_found_and_repaired(struct dev *dev, const char *text, enum cost cost);

/* Every item but the free space, as a mount would see it. */
struct table list_items(struct dev *dev);
bool items_equal(const struct item *a, const struct item *b);

/* Whether the volume has these items and no others. */
bool has_items(struct dev *dev, const struct table *items);

/* The inode at a path such as "dir/sub", or 0. */
uint64_t find_path(struct dev *dev, const char *path);

/* Erases the records before the journal's tail, as later ones do in time. */
void forget_history(struct dev *dev);

/* Fills a block with one byte, durably. */
void fill_block(struct dev *dev, uint64_t block, int byte);
