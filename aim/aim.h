/*
 * AIM: Act, Ignore or Modify. Given p-log entries and what is durable, it says which effects of each entry
 * are in the state gap, and so must be rebuilt by a successor. It is a pure function, and does no I/O.
 *
 *   target      is in the gap until
 *   metadata    a commit covers the entry's number
 *   content     a commit of that file covers it, or the file is durably gone and nothing refers to it
 *   reference   the kernel has forgotten every inode that the entry names
 *
 *   no target in the gap       Ignore
 *   every target in the gap    Act: apply the entry as it is
 *   some                       Modify: apply those effects alone
 *
 * The last is what keeps replay from undoing later work. A write whose metadata is durable gives back its
 * bytes and size, but not its times; a create gives back the reference alone, and an unlink the reference
 * that keeps its victim alive; a truncate cuts the data that is replayed before it.
 */
#pragma once

#include "plog/entry.h"
#include "util/omap.h"

enum aim_verdict {
    AIM_IGNORE,
    AIM_ACT,
    AIM_MODIFY,
};

struct aim_file {
    uint64_t content_seq; /* its content is durable up to this entry */
    bool gone;            /* it durably has no name */
};

/* What lies outside the log. The functions must give the same answer each time. */
struct aim_world {
    uint64_t metadata_seq; /* all metadata is durable up to this entry */
    struct aim_file (*file)(void *context, uint64_t ino);
    /* Asked only of inodes whose count the log does not give. */
    bool (*is_referenced)(void *context, uint64_t ino);
    void *context;
};

struct aim_step {
    const struct plog_entry *entry;
    enum aim_verdict verdict;
    uint32_t gap; /* enum plog_target: the effects to apply */
};

/*
 * Gives a verdict to each of `steps`, whose entries are all the live ones, in order. `references` is an empty
 * map, and receives the last struct plog_ref for each inode in the log, under the key {0, ino}: counts are
 * absolute, so restoring those restores every reference.
 */
void aim_plan(struct aim_step *steps, size_t count, const struct aim_world *world, struct omap *references);

/* Whether an entry can be reclaimed. References do not count, since they are also kept in plog/refs.h. */
bool aim_is_spent(const struct plog_entry *entry, const struct aim_world *world);

const char *aim_verdict_name(enum aim_verdict verdict);
