/* bench-workload: the programs that bench/run times. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench/workload/job.h"
#include "bench/workload/pattern.h"

static const char usage[] = "usage: bench-workload list\n"
                            "       bench-workload prepare|run WORKLOAD DIR [KEY=VALUE]...\n"
                            "DIR is the root of a scratch volume. Files are made in it and beside it.\n";

static const struct workload *const families[] = {
    bigfile_workloads, tree_workloads,  names_workloads,    commit_workloads, ycsb_workloads,
    client_workloads,  pause_workloads, timeline_workloads, daemon_workloads,
};

static void list_workloads(void)
{
    for (size_t i = 0; i < ARRAY_COUNT(families); i++)
        for (const struct workload *workload = families[i]; workload->name; workload++)
            printf("%s\t%s\t%s\n", workload->name, workload->cold ? "cold" : "warm", workload->title);
}

static const struct workload *find_workload(const char *name)
{
    for (size_t i = 0; i < ARRAY_COUNT(families); i++)
        for (const struct workload *workload = families[i]; workload->name; workload++)
            if (strcmp(workload->name, name) == 0)
                return workload;
    fail("%s: no such workload; see `bench-workload list`", name);
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "list") == 0) {
        list_workloads();
        return EXIT_SUCCESS;
    }
    if (argc < 4 || (strcmp(argv[1], "prepare") != 0 && strcmp(argv[1], "run") != 0)) {
        fputs(usage, stderr);
        return 2;
    }
    const struct workload *workload = find_workload(argv[2]);
    void (*step)(struct job *) = strcmp(argv[1], "run") == 0 ? workload->run : workload->prepare;
    if (!step)
        return EXIT_SUCCESS;

    MUST(chdir(argv[3]));
    char *root = get_current_dir_name();
    struct job job = {.root = root, .parameters = argv + 4, .variant = workload->variant};
    pattern_setup();
    step(&job);
    sync_volume(); /* or its write-out would fall into the next system's time */
    free(root);
    return EXIT_SUCCESS;
}
