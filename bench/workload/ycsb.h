/* The YCSB core workloads on LevelDB. Every value that is read is checked. */
#pragma once

#include "bench/workload/job.h"

/* The shares of the operations, in percent. What is left over is reads. */
struct ycsb_mix {
    unsigned insert;
    unsigned update;
    unsigned scan;
    unsigned read_modify_write;
    bool favours_latest;
    uint64_t operations;
};

extern const struct ycsb_mix ycsb_load, ycsb_a, ycsb_c;

struct ycsb;

/* Leaves a loaded database whose log is empty. */
void ycsb_prepare(struct job *job);

struct ycsb *ycsb_open(const struct job *job);
void ycsb_step(struct ycsb *ycsb, const struct ycsb_mix *mix);

/* Closes and opens the database, and fails unless every record that was written is in it. */
void ycsb_check_all(struct ycsb *ycsb);
void ycsb_close(struct ycsb *ycsb);
