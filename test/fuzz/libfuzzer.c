/* libFuzzer's entry points. It passes over arguments that begin with two dashes, so those are ours. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "test/fuzz/target.h"

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed);
/* Weak, since sample_test is linked with this file and without libFuzzer. */
__attribute__((weak)) size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size, size_t room);

static const struct target *chosen;

static const char *find_option(char **argv, const char *prefix)
{
    for (; *argv; argv++)
        if (strncmp(*argv, prefix, strlen(prefix)) == 0)
            return *argv + strlen(prefix);
    return NULL;
}

static void write_seeds(const char *folder)
{
    struct input input = {0};
    for (uint32_t n = 0; chosen->seed(n, &input); n++, input = (struct input){0}) {
        char path[4096];
        (void)snprintf(path, sizeof(path), "%s/seed-%u", folder, n);
        FILE *file = fopen(path, "we");
        if (!file || fwrite(input.bytes, 1, input.size, file) != input.size || fclose(file) != 0)
            panic("%s: cannot be written", path);
    }
}

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    (void)argc;
    const char *name = find_option(*argv, "--target=");
    for (size_t i = 0; name && i < TARGET_COUNT; i++)
        if (strcmp(targets[i]->name, name) == 0)
            chosen = targets[i];
    if (!chosen) {
        fputs("Usage: fuzzer --target=superblock|node|journal|plog [--shallow] [--seeds=FOLDER] "
              "[ARGUMENT]...\n",
              stderr);
        exit(2);
    }
    fuzz_deeply = !find_option(*argv, "--shallow");
    const char *folder = find_option(*argv, "--seeds=");
    if (folder)
        write_seeds(folder);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    target_run(chosen, bytes, size);
    return 0;
}

/* Most of libFuzzer's own changes shift the bytes, which suits the parsers but seldom gets past them. */
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed)
{
    struct rng rng = rng_from(seed);
    if (size < sizeof(uint64_t) || rng_percent(&rng, fuzz_deeply ? 15 : 70))
        return LLVMFuzzerMutate(bytes, size, room);
    mutate_field(bytes, size, &rng);
    return size;
}
