#include "test/fsck/sample.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/store/create.h"
#include "test/support/rng.h"

static void add_cast(struct editor *editor)
{
    const struct disk_inode root = {.mode = S_IFDIR | 0755, .nlink = 2, .directory = {ROOT, FIRST_CURSOR}};
    editor_set(editor, item_key(ROOT, ITEM_INODE, 0), &root, sizeof(root)); /* without the time of day */
    editor_create(editor, ROOT, "dir", S_IFDIR | 0755);
    editor_create(editor, DIR_INO, "sub", S_IFDIR | 0755);
    editor_write(editor, editor_create(editor, SUB_INO, "deep", S_IFREG | 0644), 0, BLOCK_BYTES);
    editor_write(editor, editor_create(editor, DIR_INO, "big", S_IFREG | 0644), 0, BIG_BLOCKS * BLOCK_BYTES);
    editor_add_name(editor, ROOT, "link", BIG_INO, S_IFREG);
    EDIT_INODE(editor, BIG_INO, nlink++);

    editor_write(editor, editor_create(editor, ROOT, "small", S_IFREG | 0644), 0, SMALL_BYTES);
    editor_set_xattr(editor, SMALL_INO, 0, "user.short", 5);
    editor_set_xattr(editor, SMALL_INO, 1, "user.long", ITEM_MAX_VALUE_BYTES + 10);
    editor_symlink(editor, ROOT, "symlink", ITEM_MAX_VALUE_BYTES + 10);
    editor_create(editor, ROOT, "fifo", S_IFIFO | 0644);
    editor_create(editor, ROOT, "empty", S_IFREG | 0644);

    editor_write(editor, editor_create(editor, ROOT, "sparse", S_IFREG | 0644), 0, BLOCK_BYTES);
    editor_write(editor, SPARSE_INO, SPARSE_OFFSET, BLOCK_BYTES);
    editor_set_place(editor, SPARSE_INO, 1, (struct place){.kind = RUN_RESERVED});
    EDIT_CONTENT(editor, SPARSE_INO, blocks++);
    editor->txn.state.reserved_blocks++;

    editor_write(editor, editor_create(editor, ROOT, "orphan", S_IFREG | 0644), 0, BLOCK_BYTES);
    editor_remove_name(editor, ROOT, "orphan");
    EDIT_INODE(editor, ORPHAN_INO, nlink = 0);
    editor_set(editor, item_key(VOLUME_ID, ITEM_ORPHAN, ORPHAN_INO), NULL, 0);
    editor_create(editor, ROOT, "crowd", S_IFDIR | 0755);
}

/* Makes the member of the crowd if there is none, and otherwise overwrites or deletes it. */
static void stir(struct editor *editor, struct rng *rng, uint64_t *ino)
{
    char name[32];
    (void)snprintf(name, sizeof(name), "file%" PRIu64, *ino ? *ino : editor->txn.state.next_ino);
    if (*ino == 0) {
        *ino = editor_create(editor, CROWD_INO, name, S_IFREG | 0644);
        editor_set_xattr(editor, *ino, 0, "user.padding", (uint32_t)rng_between(rng, 400, 1000));
        if (rng_percent(rng, 25))
            editor_write(editor, *ino, 0, BLOCK_BYTES);
    } else if (rng_percent(rng, 50)) {
        editor_write(editor, *ino, 0, rng_between(rng, 1, 2) * BLOCK_BYTES);
    } else {
        editor_remove(editor, CROWD_INO, name, *ino);
        *ino = 0;
    }
}

static void add_history(struct editor *editor, const struct sample *sample, struct rng *rng)
{
    uint64_t *inos = must_zalloc(sample->crowd * sizeof(*inos));
    for (uint32_t i = 0; i < sample->crowd; i++)
        stir(editor, rng, &inos[i]);
    editor_checkpoint(editor);
    for (uint32_t round = 0; sample->crowd > 0 && round < sample->checkpoints + sample->records; round++) {
        const bool merging = round < sample->checkpoints;
        const uint64_t first = rng_below(rng, sample->crowd);
        for (uint64_t i = rng_between(rng, 1, merging ? 60 : 12); i > 0; i--)
            stir(editor, rng, &inos[(first + i) % sample->crowd]);
        (merging ? editor_checkpoint : editor_commit)(editor);
    }
    free(inos);
}

struct dev *sample_create(const struct sample *sample)
{
    struct dev *dev = sim_dev_create(max_u64(sample->blocks, VOLUME_MIN_BLOCKS), sample->seed);
    struct rng rng = rng_from(sample->seed);
    struct volume_recipe recipe = {.label = "sample"};
    rng_fill(&rng, recipe.uuid, sizeof(recipe.uuid));
    struct error error;
    if (volume_create(dev, &recipe, &error) != 0)
        panic("%s", error.text);

    struct editor editor;
    editor_open(&editor, dev);
    add_cast(&editor);
    add_history(&editor, sample, &rng);
    editor_close(&editor, sample->clean);
    return dev;
}
