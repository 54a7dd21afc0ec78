/* Trees of files: unpacking, walking, removing and copying them. */
#include <fcntl.h>
#include <fts.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/workload/job.h"
#include "bench/workload/pattern.h"

#define FILES_PER_DIRECTORY 50

/* File N of a tree is ROOT/D/N, and holds pattern N. */
struct shape {
    uint64_t files;
    uint64_t (*file_bytes)(uint64_t file);
};

static uint64_t small_file_bytes(uint64_t file)
{
    return 100 + scramble(file) % (8 * KIB);
}

/* The four sizes of the paper's CpDir. */
static uint64_t copied_file_bytes(uint64_t file)
{
    static const uint64_t sizes_kib[] = {100, 110, 200, 210};
    return sizes_kib[file % ARRAY_COUNT(sizes_kib)] * KIB;
}

static const struct shape small_files = {5000, small_file_bytes};
static const struct shape copied_files = {600, copied_file_bytes};

static void make_tree(const struct job *job, const struct shape *shape, const char *root)
{
    char path[PATH_MAX];
    MUST(mkdir(root, 0755));
    for (uint64_t file = 0; file < job_sized(job, shape->files); file++) {
        const int length = snprintf(path, sizeof(path), "%s/%" PRIu64, root, file / FILES_PER_DIRECTORY);
        if (file % FILES_PER_DIRECTORY == 0)
            MUST(mkdir(path, 0755));
        snprintf(path + length, sizeof(path) - (size_t)length, "/%" PRIu64, file);
        pattern_create_file(path, shape->file_bytes(file), file);
    }
}

enum depth {
    CHECK_SIZES,
    CHECK_BYTES,
};

static void check_entry(const FTSENT *entry, const struct shape *shape, enum depth depth)
{
    const uint64_t file = strtoull(entry->fts_name, NULL, 10);
    if ((uint64_t)entry->fts_statp->st_size != shape->file_bytes(file))
        fail("%s: wrong size", entry->fts_path);
    if (depth == CHECK_BYTES)
        pattern_check_file(entry->fts_accpath, shape->file_bytes(file), file, FROM_ANY_CACHE);
}

static void check_tree(const struct job *job, const struct shape *shape, const char *root, enum depth depth)
{
    FTS *walk = fts_open((char *[]){(char *)root, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    if (!walk)
        fail("%s: cannot be walked", root);
    uint64_t files = 0;
    for (const FTSENT *entry; (entry = fts_read(walk));) {
        if (entry->fts_info == FTS_D || entry->fts_info == FTS_DP)
            continue;
        if (entry->fts_info != FTS_F)
            fail("%s: not a readable file or directory (errno %d)", entry->fts_path, entry->fts_errno);
        check_entry(entry, shape, depth);
        files++;
    }
    fts_close(walk);
    if (files != job_sized(job, shape->files))
        fail("%s: %" PRIu64 " files, not %" PRIu64, root, files, job_sized(job, shape->files));
}

/* Outside the volume. The parameter archive= lets one serve every system. */
static const char *archive_path(const struct job *job)
{
    return job_text(job, "archive", "../tree.tar");
}

static void prepare_archive(struct job *job)
{
    if (exists(archive_path(job)))
        return;
    make_tree(job, &small_files, "../tree");
    run_program(
        ARGV("tar", "-c", "-f", archive_path(job), "-C", "..", "--sort=name", "--remove-files", "tree"));
    run_program(ARGV("sync", archive_path(job)));
}

static void untar(struct job *job)
{
    job_start(job);
    run_program(ARGV("tar", "-x", "-f", archive_path(job)));
    sync_volume();
    job_stop(job);
}

static void prepare_tree(struct job *job)
{
    prepare_archive(job);
    if (!exists("tree"))
        untar(job);
}

static void stat_tree(struct job *job)
{
    job_start(job);
    check_tree(job, &small_files, "tree", CHECK_SIZES);
    job_stop(job);
}

static void read_tree(struct job *job)
{
    job_start(job);
    check_tree(job, &small_files, "tree", CHECK_BYTES);
    job_stop(job);
}

static void prepare_warm_tree(struct job *job)
{
    prepare_tree(job);
    read_tree(job);
}

static void remove_tree(struct job *job)
{
    job_start(job);
    run_program(ARGV("rm", "-r", "tree"));
    job_stop(job);
    if (exists("tree"))
        fail("tree: still there after its removal");
}

static void prepare_copy(struct job *job)
{
    if (!exists("original"))
        make_tree(job, &copied_files, "original");
}

static void copy(struct job *job)
{
    job_start(job);
    run_program(ARGV("cp", "-r", "--reflink=never", "original", "copy"));
    sync_volume();
    job_stop(job);
    check_tree(job, &copied_files, "copy", CHECK_BYTES);
}

const struct workload tree_workloads[] = {
    {"untar", "untar 5,000 small files, sync", untar, .prepare = prepare_archive},
    {"tree-stat", "stat that tree cold", stat_tree, prepare_tree, .cold = true},
    {"tree-read", "read it cold", read_tree, prepare_tree, .cold = true},
    {"tree-read-warm", "read it warm", read_tree, .prepare = prepare_warm_tree},
    {"tree-remove", "remove it", remove_tree, .prepare = prepare_tree},
    {"copy", "copy 600 files (91 MiB), sync", copy, .prepare = prepare_copy},
    {0},
};
