/* The main() of every Check program. It may be run by hand, as under gdb with CK_FORK=no. */
#include <stdio.h>
#include <stdlib.h>

#include "test/support/test.h"

/* Tells test/run that the failures are reported already, unlike those of a program that dies. */
#define EXIT_TESTS_FAILED 3

/* Check has the name of a test only in the text of its result: "FILE:LINE:P:CASE:TEST:ITERATION: MESSAGE". */
static bool report_result(const char *program, const char *line)
{
    char outcome = 0;
    char name[256];
    char iteration[16];
    int message = 0;
    if (sscanf(line, "%*[^:]:%*[0-9-]:%c:%*[^:]:%255[^:]:%15[0-9-]: %n", &outcome, name, iteration,
               &message) != 3) {
        test_report("fail", test_text("%s: %s", program, line));
        return false;
    }

    const char *label = strcmp(iteration, "0") == 0 ? test_text("%s: %s", program, name)
                                                    : test_text("%s: %s[%s]", program, name, iteration);
    const char *text = line + message;
    if (outcome == 'P') {
        test_report("pass", label);
    } else if (strncmp(text, TEST_SKIP_PREFIX, strlen(TEST_SKIP_PREFIX)) == 0) {
        test_report("skip", test_text("%s: %s", label, text + strlen(TEST_SKIP_PREFIX)));
    } else {
        const int place = (int)(strchr(strchr(line, ':') + 1, ':') - line);
        test_report("fail", test_text("%s\n%.*s: %s", label, place, line, text));
        return false;
    }
    return true;
}

/* Exported by libcheck, but missing from its header. The caller frees the result. */
char *tr_str(TestResult *result);

static bool run_suite(const char *program)
{
    SRunner *runner = srunner_create(test_suite());
    srunner_run_all(runner, CK_SILENT);

    const int count = srunner_ntests_run(runner);
    TestResult **results = srunner_results(runner);
    bool passed = count > 0;
    if (count == 0)
        test_report("fail", test_text("%s: ran no test", program));
    for (int i = 0; i < count; i++) {
        char *line = tr_str(results[i]);
        passed &= report_result(program, line);
        free(line);
    }
    free(results);
    srunner_free(runner);
    return passed;
}

int main(int argc, char **argv)
{
    (void)argc;
    char own_scratch[] = "/var/tmp/ananke-test.XXXXXX";
    const bool by_hand = !getenv("ANANKE_SCRATCH");
    if (by_hand && (!mkdtemp(own_scratch) || setenv("ANANKE_SCRATCH", own_scratch, 1) != 0)) {
        perror(own_scratch);
        return EXIT_FAILURE;
    }
    setenv("CK_DEFAULT_TIMEOUT", test_soaking() ? "7200" : "300", 0);
    check_set_max_msg_size(64 * KIB);

    const char *program = getenv("ANANKE_PROGRAM");
    const bool passed = run_suite(program ? program : argv[0]);
    if (by_hand) {
        unsetenv("ANANKE_SCRATCH");
        process_run(ARGV(SOURCE_ROOT "/test/support/sweep", own_scratch), NULL, 0);
    }
    return passed ? EXIT_SUCCESS : EXIT_TESTS_FAILED;
}
