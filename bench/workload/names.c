/*
 * Very many empty files. The parameter files= is the population, and spread= the number of files in each
 * directory, or 0 for all in one.
 */
#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/workload/job.h"
#include "bench/workload/pattern.h"

#define SAMPLE_FILES 5000
#define SAMPLE_ENTRIES 50000
#define ANY_NUMBER UINT64_MAX

struct population {
    uint64_t files;
    uint64_t spread;
};

struct name {
    char text[64];
};

static struct population population_of(const struct job *job)
{
    const uint64_t files = job_sized(job, job_number(job, "files", 100000));
    const uint64_t spread = job_number(job, "spread", 0);
    return (struct population){.files = files, .spread = spread ? spread : files};
}

static struct name directory_name(const struct population *population, uint64_t file)
{
    struct name name;
    snprintf(name.text, sizeof(name.text), "many%" PRIu64, file / population->spread);
    return name;
}

/* Names are in no order, so that neither a sorted nor a hashed directory is favoured. */
static struct name file_name(const struct population *population, uint64_t file, const char *suffix)
{
    struct name name = directory_name(population, file);
    const size_t length = strlen(name.text);
    snprintf(name.text + length, sizeof(name.text) - length, "/%016" PRIx64 "%s", scramble(file), suffix);
    return name;
}

static void create_empty(const char *path)
{
    const int fd = MUST(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644));
    MUST(close(fd));
}

static void create_all(const struct population *population)
{
    for (uint64_t file = 0; file < population->files; file++) {
        if (file % population->spread == 0)
            MUST(mkdir(directory_name(population, file).text, 0755));
        create_empty(file_name(population, file, "").text);
    }
    sync_volume();
}

/* Reads entries, from the first directory on, until it has seen `most`. Fails if some are missing. */
static uint64_t list_entries(const struct population *population, uint64_t most)
{
    uint64_t seen = 0;
    for (uint64_t file = 0; file < population->files && seen < most; file += population->spread) {
        DIR *directory = opendir(directory_name(population, file).text);
        if (!directory)
            fail("opendir: %s", strerror(errno));
        for (const struct dirent *entry; seen < most && (entry = readdir(directory));)
            seen += entry->d_name[0] != '.';
        closedir(directory);
    }
    if (seen != min_u64(most, population->files))
        fail("listed %" PRIu64 " of %" PRIu64 " files", seen, population->files);
    return seen;
}

static void create_in_one_directory(struct job *job)
{
    const uint64_t files = job_sized(job, 20000);
    const struct population population = {.files = files, .spread = files};
    job_start(job);
    create_all(&population);
    job_stop(job);
    list_entries(&population, ANY_NUMBER);
}

static void stop_per_operation(struct job *job, uint64_t operations)
{
    print_metric("us", job_stop(job) * 1e6 / (double)operations);
}

static void grow(struct job *job)
{
    const struct population population = population_of(job);
    job_start(job);
    create_all(&population);
    stop_per_operation(job, population.files);
}

static void prepare_population(struct job *job)
{
    if (!exists("many0"))
        grow(job);
}

/* Visits files from all over the population, each at most once: the stride is a prime larger than it. */
static void time_sample(struct job *job, const char *suffix, void (*visit)(const char *path), bool changes)
{
    const uint64_t stride = 2654435761;
    const struct population population = population_of(job);
    const uint64_t count = min_u64(job_sized(job, SAMPLE_FILES), population.files);
    job_start(job);
    for (uint64_t i = 0; i < count; i++)
        visit(file_name(&population, i * stride % population.files, suffix).text);
    if (changes)
        sync_volume();
    stop_per_operation(job, count);
}

static void check_empty(const char *path)
{
    struct stat status;
    MUST(stat(path, &status));
    if (!S_ISREG(status.st_mode) || status.st_size != 0)
        fail("%s: not an empty file", path);
}

static void remove_file(const char *path)
{
    MUST(unlink(path));
}

static void sample_stat(struct job *job)
{
    time_sample(job, "", check_empty, false);
}

static void sample_create(struct job *job)
{
    time_sample(job, ".new", create_empty, true);
}

static void prepare_unlink(struct job *job)
{
    const struct population population = population_of(job);
    prepare_population(job);
    if (!exists(file_name(&population, 0, ".new").text))
        sample_create(job);
}

static void sample_unlink(struct job *job)
{
    time_sample(job, ".new", remove_file, true);
}

static void sample_list(struct job *job)
{
    const struct population population = population_of(job);
    job_start(job);
    stop_per_operation(job, list_entries(&population, job_sized(job, SAMPLE_ENTRIES)));
}

const struct workload names_workloads[] = {
    {"create", "20,000 creates in one directory, sync", .run = create_in_one_directory},
    {"many-grow", "create them all, sync", .run = grow},
    {"many-stat", "stat 5,000 at random, cold", sample_stat, prepare_population, .cold = true},
    {"many-create", "create 5,000 more, sync", sample_create, .prepare = prepare_population},
    {"many-unlink", "unlink those, sync", sample_unlink, .prepare = prepare_unlink},
    {"many-list", "list 50,000 entries, cold", sample_list, prepare_population, .cold = true},
    {0},
};
