/* The entries that the core really logs, and AIM's verdicts on them: as listed, and as a successor counts. */
#include <ctype.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "test/support/figure5.h"
#include "test/support/require.h"
#include "test/support/sim_mount.h"

enum {
    MAX_ENTRIES = 16,
};

/* Calls beyond those of the figure. */
enum {
    CALL_FORGET = 'F',
    CALL_UNLINK = 'U',
    CALL_RENAME_OVER = 'V',
    CALL_CHMOD = 'm',
    CALL_TRUNCATE = 't',
};

static struct sim_mount mount;
static uint64_t directory;
static uint64_t file;

static void set_up(void)
{
    sim_mount(&mount, sim_volume_create(16 * MIB / BLOCK_BYTES, test_seed()));
    directory = sim_create(&mount, FS_ROOT_INO, "directory", S_IFDIR);
    sim_forget(&mount, sim_create(&mount, directory, "old", S_IFREG));
    sim_forget(&mount, sim_create(&mount, directory, "other", S_IFREG));
    require_eq(fs_sync_all(mount.fs), 0);
    /* A request that is never answered keeps all later entries in the log. It counts as one Act. */
    const struct fs_request pin = {
        .call = {1, ++mount.unique}, .kind = OP_LOOKUP, .ino = FS_ROOT_INO, .name = "directory"};
    require_eq(fs_execute(mount.fs, &pin, &(struct fs_answer){0}), 0);
}

static void rename_file(const char *from, const char *to)
{
    sim_do(&mount,
           (struct fs_request){
               .kind = OP_RENAME, .ino = directory, .name = from, .new_parent = directory, .new_name = to});
}

static void make_call(char call)
{
    if (call == CALL_OPEN)
        file = sim_lookup(&mount, directory, "old");
    else if (call == CALL_CREATE)
        file = sim_create(&mount, directory, "new", S_IFREG);
    else if (call == CALL_READ)
        require_eq(sim_verify(&mount, file, 0, "", 0), 0);
    else if (call == CALL_WRITE)
        sim_write(&mount, file, 0, "bytes", 5);
    else if (call == CALL_RENAME || call == CALL_RENAME_OVER)
        rename_file(call == CALL_RENAME ? "old" : "other", call == CALL_RENAME ? "renamed" : "old");
    else if (call == CALL_SYNC_FILE || call == CALL_SYNC_DIRECTORY)
        require_eq(fs_fsync(mount.fs, call == CALL_SYNC_FILE ? file : directory), 0);
    else if (call == CALL_SYNC_ALL)
        require_eq(fs_sync_all(mount.fs), 0);
    else if (call == CALL_FORGET)
        sim_forget(&mount, file);
    else if (call == CALL_UNLINK)
        sim_do(&mount, (struct fs_request){.kind = OP_UNLINK, .ino = directory, .name = "old"});
    else if (call == CALL_CHMOD || call == CALL_TRUNCATE)
        sim_do(&mount, (struct fs_request){.kind = OP_SETATTR,
                                           .flags = call == CALL_CHMOD ? FS_SET_MODE : FS_SET_SIZE,
                                           .ino = file,
                                           .length = 2});
}

/* For each entry after the pin, the first letters of its verdict and of what it has in the gap. */
static void list_entries(char verdicts[MAX_ENTRIES], char gaps[4 * MAX_ENTRIES])
{
    char *text = NULL;
    size_t bytes = 0;
    FILE *out = open_memstream(&text, &bytes);
    require_eq(fs_list_plog(mount.fs, out), 0);
    fclose(out);
    char *rest = strchr(strchr(text, '\n') + 1, '\n') + 1;
    for (char *line; *(line = strsep(&rest, "\n"));) {
        char verdict[16];
        char gap[32];
        require_eq(sscanf(line, "%*s %*s %*s %*s %15s %*s %31s", verdict, gap), 2);
        *verdicts++ = (char)toupper(verdict[0]);
        for (char *words = gap; words;)
            *gaps++ = *strsep(&words, ",");
        *gaps++ = ' ';
    }
    *verdicts = gaps[-1] = '\0';
    free(text);
}

static uint64_t count_of(const char *verdicts, char letter)
{
    uint64_t count = 0;
    for (; *verdicts; verdicts++)
        count += *verdicts == letter;
    return count;
}

/* `verdicts` has '-' for a call that logs nothing. `gaps` may be NULL. */
static void check(const char *calls, const char *verdicts, const char *gaps)
{
    char found[MAX_ENTRIES];
    char found_gaps[4 * MAX_ENTRIES];
    char wanted[MAX_ENTRIES] = {0};
    for (size_t i = 0, count = 0; verdicts[i]; i++)
        if (verdicts[i] != '-')
            wanted[count++] = verdicts[i];
    set_up();
    for (; *calls; calls++)
        make_call(*calls);
    list_entries(found, found_gaps);
    ck_assert_str_eq(found, wanted);
    if (gaps)
        ck_assert_str_eq(found_gaps, gaps);

    sim_crash(&mount);
    require_eq(mount.recovery.acted, count_of(wanted, 'A') + 1);
    require_eq(mount.recovery.modified, count_of(wanted, 'M'));
    require_eq(mount.recovery.ignored, count_of(wanted, 'I'));
    sim_mount_close(&mount);
}

START_TEST(the_core_logs_the_sequences_of_figure_5)
{
    const struct figure5_row *row = &figure5[_i];
    check(row->calls, row->cached, NULL);
    if (row->forgotten)
        check(test_text("%sF", row->calls), test_text("%sI", row->forgotten), NULL);
}
END_TEST

static const struct {
    const char *calls;
    const char *verdicts;
    const char *gaps; /* metadata, content, reference */
} table[] = {
    {"CwFa", "III-", "- - -"},     /* no target is in the gap */
    {"Cwm", "AAA", "mr mc m"},     /* every target is */
    {"Cd", "M-", "r"},             /* a durable create restores the reference */
    {"owUd", "AMM-", "r c r"},     /* a durable unlink keeps its victim alive */
    {"owVd", "AMM-", "r c r"},     /* and so does a rename */
    {"owmd", "AMI-", "r c -"},     /* a write before a durable chmod gives its bytes alone */
    {"owtd", "AMM-", "r c c"},     /* a durable truncate cuts the replayed data */
    {"owUdF", "III-I", "- - - -"}, /* a write to a file that is gone and forgotten */
};

START_TEST(the_core_logs_each_row_of_the_design)
{
    check(table[_i].calls, table[_i].verdicts, table[_i].gaps);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("verdict");
    test_add_case(suite, the_core_logs_the_sequences_of_figure_5, ARRAY_COUNT(figure5));
    test_add_case(suite, the_core_logs_each_row_of_the_design, ARRAY_COUNT(table));
    return suite;
}
