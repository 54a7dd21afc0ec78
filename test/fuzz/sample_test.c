/* The fuzz targets without libFuzzer: their seeds, the inputs that once failed, and some random changes. */
#include <glob.h>
#include <stdio.h>

#include "test/fuzz/target.h"
#include "test/support/require.h"

/* If the parser refused every change, the checksums would not be fixed up; if none, it would be blind. */
START_TEST(seeds_are_accepted_and_changes_do_no_harm)
{
    const struct target *target = targets[_i];
    struct rng rng = rng_from(test_seed());
    struct input input = {0};
    uint32_t seeds = 0;
    for (; target->seed(seeds, &input); seeds++, input = (struct input){0})
        require(target_run(target, input.bytes, input.size), "%s refuses its seed %u", target->name, seeds);

    uint64_t counts[2] = {0};
    for (uint64_t round = 0; round < test_scaled(30, 5000) || !counts[false] || !counts[true]; round++) {
        input = (struct input){0};
        target->seed((uint32_t)rng_below(&rng, seeds), &input);
        for (uint64_t i = rng_between(&rng, 1, 3); i > 0; i--)
            mutate_field(input.bytes, input.size, &rng);
        counts[target_run(target, input.bytes, input.size)]++;
        require(round < 500 || (counts[false] && counts[true]), "%s has only one verdict", target->name);
    }
}
END_TEST

START_TEST(inputs_that_once_failed_pass)
{
    glob_t found;
    require_eq(glob(SOURCE_ROOT "/test/fuzz/found/*", 0, NULL, &found), 0);
    for (char **path = found.gl_pathv; *path; path++) {
        const char *name = strrchr(*path, '/') + 1;
        size_t i = 0;
        while (i < TARGET_COUNT && strncmp(name, targets[i]->name, strlen(targets[i]->name)) != 0)
            i++;
        require(i < TARGET_COUNT, "%s does not begin with the name of a target", name);
        struct input input;
        FILE *file = fopen(*path, "re");
        require_that(file);
        input.size = fread(input.bytes, 1, sizeof(input.bytes), file);
        fclose(file);
        fprintf(stderr, "%s\n", name);
        target_run(targets[i], input.bytes, input.size);
    }
    globfree(&found);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("sample");
    tcase_add_loop_test(tests, seeds_are_accepted_and_changes_do_no_harm, 0, TARGET_COUNT);
    tcase_add_test(tests, inputs_that_once_failed_pass);
    Suite *suite = suite_create("sample");
    suite_add_tcase(suite, tests);
    return suite;
}
