/* Telling the user. A finding about a file waits until the names have been checked, so that it has a path. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "fs/fsck/checker.h"
#include "util/escape.h"

#define NO_INODE UINT64_MAX

struct finding {
    enum severity severity;
    uint64_t ino;
    char *name; /* in the directory `ino`, escaped; or NULL */
    char *text;
};

static char *copy_text(const char *text)
{
    return memcpy(must_alloc(strlen(text) + 1), text, strlen(text) + 1);
}

static struct escaped entry_name(const struct item *entry)
{
    struct escaped name;
    escape_into(name.text, sizeof(name.text), entry_of(entry)->name, entry_name_bytes(entry));
    return name;
}

/* Prints nothing for the root. A path that does not reach the root starts with the inode where it ends. */
static void print_path(struct checker *checker, uint64_t ino, FILE *out)
{
    LIST(struct key) steps = {0};
    while (ino != ROOT_INO && steps.count < checker->inodes.count) {
        const struct inode_note *note = note_of(checker, ino);
        if (!note || !(note->marks & MARK_NAMED))
            break;
        LIST_ADD(&steps, item_key(note->parent, ITEM_ENTRY, note->cursor));
        ino = note->parent;
    }
    if (ino != ROOT_INO)
        fprintf(out, "inode %" PRIu64, ino);
    while (steps.count > 0) {
        union item_copy entry;
        const bool found = view_get(&checker->view, steps.at[--steps.count], &entry);
        fprintf(out, "/%s", found ? entry_name(&entry.item).text : "?");
    }
    free(steps.at);
}

static void print_finding(struct checker *checker, const struct finding *finding, FILE *out)
{
    if (finding->ino != NO_INODE) {
        print_path(checker, finding->ino, out);
        if (finding->name || finding->ino == ROOT_INO)
            fprintf(out, "/%s", finding->name ? finding->name : "");
        fputs(": ", out);
    }
    fputs(finding->text, out);
}

static void publish(struct checker *checker, struct finding finding)
{
    char *first = checker->result->first_problem;
    const bool is_first = finding.severity != NOTICE && !*first;
    FILE *memory = is_first ? fmemopen(first, sizeof(checker->result->first_problem) - 1, "w") : NULL;
    if (memory) {
        print_finding(checker, &finding, memory);
        fclose(memory);
    }
    if (checker->options->out) {
        report_progress(checker, PASS_NONE, 0, 0);
        print_finding(checker, &finding, checker->options->out);
        fputc('\n', checker->options->out);
    }
    free(finding.name);
    free(finding.text);
}

static void submit(struct checker *checker, enum severity severity, uint64_t ino, const char *name,
                   const char *text)
{
    if (checker->view.failure != 0)
        return; /* what seems to be missing is merely out of reach */
    checker->result->problems += severity != NOTICE;
    checker->result->losses += severity == DESTROYING;
    checker->altered |= severity >= MENDABLE;
    const struct finding finding = {severity, ino, name ? copy_text(name) : NULL, copy_text(text)};
    if (ino == NO_INODE || checker->paths_known)
        publish(checker, finding);
    else
        LIST_ADD(&checker->findings, finding);
}

__attribute__((format(printf, 4, 0))) static void submit_formatted(struct checker *checker,
                                                                   enum severity severity, uint64_t ino,
                                                                   const char *format, va_list arguments)
{
    char text[2 * sizeof(struct escaped)];
    (void)vsnprintf(text, sizeof(text), format, arguments);
    submit(checker, severity, ino, NULL, text);
}

void report(struct checker *checker, enum severity severity, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    submit_formatted(checker, severity, NO_INODE, format, arguments);
    va_end(arguments);
}

void report_inode(struct checker *checker, enum severity severity, uint64_t ino, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    submit_formatted(checker, severity, ino, format, arguments);
    va_end(arguments);
}

void report_entry(struct checker *checker, enum severity severity, const struct item *entry, const char *text)
{
    submit(checker, severity, entry->key.high, entry_name(entry).text, text);
}

void report_release(struct checker *checker)
{
    checker->paths_known = true;
    for (size_t i = 0; i < checker->findings.count; i++)
        publish(checker, checker->findings.at[i]);
    checker->findings.count = 0;
}

void report_progress(const struct checker *checker, enum check_pass pass, uint64_t done, uint64_t total)
{
    if (checker->options->progress)
        checker->options->progress(checker->options->progress_context, pass, min_u64(done, total), total);
}

int report_device(struct checker *checker, int code, const char *action)
{
    return error_set(checker->error, code,
                     "%s: cannot %s: %s; check the device, or copy it and check the copy", checker->dev->name,
                     action, strerror(-code));
}
