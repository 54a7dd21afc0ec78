/* What the passes of the checker share. They run in the order in which they are declared here. */
#pragma once

#include <inttypes.h>
#include <stdlib.h>

#include "fs/fsck/blockset.h"
#include "fs/fsck/check.h"
#include "fs/fsck/view.h"
#include "fs/store/map.h"
#include "fs/store/super.h"

#define ROOT_INO UINT64_C(1)

/* A growing array. A zeroed one is empty. */
#define LIST(type)       \
    struct {             \
        type *at;        \
        size_t count;    \
        size_t capacity; \
    }
#define LIST_SORT(list, compare) \
    ((list)->count > 1 ? qsort((list)->at, (list)->count, sizeof(*(list)->at), compare) : (void)0)
#define LIST_ADD(list, ...)                                                                     \
    ((list)->at = must_grow((list)->at, (list)->count, &(list)->capacity, sizeof(*(list)->at)), \
     (list)->at[(list)->count++] = (__VA_ARGS__))

enum inode_marks {
    MARK_NAMED = 1 << 0,   /* `parent` and `cursor` give one of its names */
    MARK_ORPHAN = 1 << 1,  /* it is listed as one */
    MARK_VISITED = 1 << 2, /* these two serve the search for loops */
    MARK_SETTLED = 1 << 3,
};

/* The checker itself has made the inode, or changed its names: so set its links without a word. */
#define NLINK_UNKNOWN UINT32_MAX

/* All that is kept for each inode. */
struct inode_note {
    uint64_t ino;
    uint64_t parent;
    uint64_t cursor : 56;
    uint64_t type : 4; /* mode >> 12 */
    uint64_t marks : 4;
    uint32_t nlink; /* what its inode says, or NLINK_UNKNOWN */
    uint32_t links; /* the names found; for a directory, its subdirectories */
};
static_assert(sizeof(struct inode_note) == 32, "memory for each inode");

/* Keys whose items may have been destroyed. */
struct hazard {
    struct range keys;
    bool certain; /* something there was destroyed: name every file that it touches */
};

/* An inner node that is damaged, and whose leaves are to be searched for. */
struct lost_branch {
    struct range keys;
    uint64_t generation;
};

/* A file's block whose place on the device something else has too. */
struct shared_block {
    uint64_t ino;
    uint64_t index;
};

struct finding;

struct checker {
    struct dev *dev;
    const struct check_options *options;
    struct check_result *result;
    struct error *error;

    struct super super;
    struct journal journal;  /* with its head after the last record that counts */
    struct disk_state state; /* as of that record */
    bool super_lost;         /* both copies: so the size of the journal is a guess */
    bool journal_unreadable; /* in part */
    bool tree_damaged;       /* so its inner nodes are to be made anew */
    bool altered;            /* there is more to mend than a copy of the superblock */

    struct view view;
    LIST(struct hazard) hazards;
    LIST(struct lost_branch) lost_branches;
    LIST(uint64_t) inner_nodes;
    struct blockset used;
    struct blockset pinned; /* not to be written by a repair, since a second try would read it */

    LIST(struct inode_note) inodes; /* by number */
    LIST(struct shared_block) shared;
    uint64_t reserved_blocks;
    uint64_t highest_seq;
    uint64_t newest_generation; /* of any good node */

    LIST(struct finding) findings; /* that wait until paths are known */
    bool paths_known;
};

/* ---- Reporting ---- */

enum severity {
    NOTICE,     /* no problem */
    BAD_COPY,   /* one superblock */
    MENDABLE,   /* from what else the volume says */
    DESTROYING, /* data or a name is gone */
};

/* The text is "what is wrong; what a repair does about it". */
void report(struct checker *checker, enum severity severity, const char *format, ...) PRINTF_LIKE(3);
void report_inode(struct checker *checker, enum severity severity, uint64_t ino, const char *format, ...)
    PRINTF_LIKE(4);
void report_entry(struct checker *checker, enum severity severity, const struct item *entry,
                  const char *text);

/* Prints what waited for paths. */
void report_release(struct checker *checker);
void report_progress(const struct checker *checker, enum check_pass pass, uint64_t done, uint64_t total);

/* Explains a failure of the device, and returns it. */
int report_device(struct checker *checker, int code, const char *action);

/* ---- The passes ---- */

int superblock_load(struct checker *checker);
int replay_journal(struct checker *checker);
void walk_tree(struct checker *checker);
void search_for_leaves(struct checker *checker);
void recall_history(struct checker *checker, size_t first_hazard); /* the first that the walk added */
void inodes_check(struct checker *checker);
void names_check(struct checker *checker);
void data_check(struct checker *checker, bool read_data);
void space_check(struct checker *checker);
int rebuild_volume(struct checker *checker);

/* ---- Their parts ---- */

/* Reads blocks, singly if need be. An unreadable one comes back as zeros, and makes the result false. */
bool read_what_remains(struct dev *dev, uint64_t block, uint64_t blocks, void *buffer);

/* Whether any of these keys may have been destroyed; with `certain`, only where something surely was. */
bool hazard_meets(const struct checker *checker, struct range keys, bool certain);

/* Whether a node or file data may lie there. */
bool block_is_general(const struct checker *checker, uint64_t block);

struct inode_note *note_of(const struct checker *checker, uint64_t ino);

/* An inode that is missing loads as zeros. */
struct disk_inode checker_load_inode(struct checker *checker, uint64_t ino);
void checker_store_inode(struct checker *checker, uint64_t ino, const struct disk_inode *inode);

/* Gives a new number to a new inode, and stores it. It may move every note. */
uint64_t checker_create_inode(struct checker *checker, const struct disk_inode *inode);

/* A stand-in, private to the owner of the root directory. */
struct disk_inode checker_invent_inode(struct checker *checker, uint32_t type);

/* Each checks the items of one kind that an inode has, and may correct `inode`, which the caller stores. */
void content_check(struct checker *checker, uint64_t ino, bool is_orphan);
void xattrs_check(struct checker *checker, uint64_t ino, struct disk_inode *inode);
void directory_check(struct checker *checker, uint64_t ino, struct disk_inode *inode);

/* A window of a file; all holes if it has no map. */
void checker_load_window(struct checker *checker, struct key key, struct place places[WINDOW_BLOCKS]);
void checker_store_window(struct checker *checker, struct key key, const struct place places[WINDOW_BLOCKS]);

/* The inode that the name leads to, or 0. */
uint64_t checker_find_name(struct checker *checker, uint64_t directory, const char *name);

/* These keep the index of names in step. The first returns the new entry's cursor. */
uint64_t checker_add_name(struct checker *checker, uint64_t directory, const char *name,
                          const struct inode_note *note);
void checker_remove_name(struct checker *checker, const struct item *entry);

/* Puts in `edits` whatever makes the view's free extents the gaps in `used`. Returns their total. */
uint64_t space_describe(struct checker *checker, struct table *edits);

static inline struct span free_extent(const union item_copy *copy)
{
    const uint64_t end = key_offset(copy->item.key);
    return (struct span){end - *(const uint64_t *)value_of(copy), end};
}

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static inline const char *pronoun(uint64_t count)
{
    return count == 1 ? "it" : "them";
}

static inline const struct disk_entry *entry_of(const struct item *item)
{
    return (const void *)item->value;
}

static inline size_t entry_name_bytes(const struct item *item)
{
    return item->value_bytes - offsetof(struct disk_entry, name);
}

/* For qsort(). */
static inline int compare_u64(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}
