/* A volume in the midst of random work, with its model, on which to try one kind of damage after another. */
#pragma once

#include "test/model/run.h"
#include "test/support/require.h"

struct scene {
    struct setting setting;
    struct tally tally;
    struct run run;
    struct sim_mount copy; /* a trial's own device and region, with no core yet */
    bool dead_may_linger;  /* a trial sets it if the core cannot know that a deleted file is forgotten */
};

/* It has a tree of nodes, records in the journal, entries in the p-log, dirty data and orphans. */
void scene_open(struct scene *scene, uint64_t seed);
void scene_close(struct scene *scene);

enum verdict {
    UNNOTICED, /* all is right, for the damage hit nothing that was needed */
    MENDED,    /* all is right, after a repair or a restart */
    REPORTED,  /* something gives EIO, and all else is right */
    REFUSED,   /* the mount is refused, or refuses all changes */
    VERDICTS,
};

typedef enum verdict trial(const void *damage);

/* Runs the trial in a process of its own, so it may spoil anything. If it fails, so does the test. */
enum verdict scene_try(struct scene *scene, trial *run, const void *damage, const char *description);

/* Compares the copy with the model, and returns how many inodes give EIO. Anything wrong fails the test. */
uint64_t scene_compare(struct scene *scene);

/* Unmounts the copy, has fsck find `damaged_files` and nothing else, and mounts it again. */
void scene_remount(struct scene *scene, uint64_t damaged_files);

void report_verdicts(const char *title, const uint64_t counts[VERDICTS]);
