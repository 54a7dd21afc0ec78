#include "test/support/test.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

void test_add_case(Suite *suite, const TTest *test, int iterations)
{
    TCase *own = tcase_create(test->name);
    tcase_add_loop_test(own, test, 0, iterations);
    suite_add_tcase(suite, own);
}

bool test_soaking(void)
{
    const char *soak = getenv("ANANKE_SOAK");
    return soak && strcmp(soak, "1") == 0;
}

uint64_t test_scaled(uint64_t quick, uint64_t full)
{
    return test_soaking() ? full : quick;
}

uint64_t test_seed(void)
{
    const char *seed = getenv("ANANKE_SEED");
    return seed ? strtoull(seed, NULL, 0) : 1;
}

/* Strings are chained from a static, so that LeakSanitizer does not take them for leaks. */
struct kept_text {
    struct kept_text *next;
    char *text;
};

__attribute__((format(printf, 1, 0))) static const char *keep_text(const char *format, va_list arguments)
{
    static struct kept_text *_Atomic newest;
    struct kept_text *kept = must_alloc(sizeof(*kept));
    if (vasprintf(&kept->text, format, arguments) < 0)
        abort();
    kept->next = atomic_exchange(&newest, kept);
    return kept->text;
}

const char *test_text(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *text = keep_text(format, arguments);
    va_end(arguments);
    return text;
}

const char *test_path(const char *name)
{
    static char *folder;
    if (!folder) {
        const char *scratch = getenv("ANANKE_SCRATCH");
        if (!scratch || asprintf(&folder, "%s/XXXXXX", scratch) < 0 || !mkdtemp(folder) ||
            chmod(folder, 0755) != 0) {
            perror("cannot make a folder in $ANANKE_SCRATCH");
            abort();
        }
    }
    return test_text("%s/%s", folder, name);
}

const char *test_run(const char *const argv[])
{
    char output[4 * KIB];
    const int status = process_run(argv, output, sizeof(output));
    ck_assert_msg(status == 0, "%s %s ended with status %d: %s", argv[0], argv[1] ? argv[1] : "", status,
                  output);
    return test_text("%.*s", (int)strcspn(output, "\n"), output);
}

void test_report(const char *event, const char *text)
{
    const char *path = getenv("ANANKE_REPORT");
    FILE *report = path ? fopen(path, "ae") : NULL;
    FILE *out = report ? report : stdout;
    /* Each line is an event, so the later lines of a text become notes. */
    do {
        const int length = (int)strcspn(text, "\n");
        fprintf(out, "%s %.*s\n", event, length, text);
        text += length + (text[length] == '\n');
        event = "note";
    } while (*text);
    fflush(out);
    if (report)
        fclose(report);
}

void test_note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    test_report("note", keep_text(format, arguments));
    va_end(arguments);
}

void test_skip(const char *reason)
{
    ck_abort_msg(TEST_SKIP_PREFIX "%s", reason);
    abort();
}

void test_need_root(void)
{
    if (geteuid() != 0)
        test_skip("needs root");
}
