#include "supervisor/status.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "supervisor/commands.h"
#include "util/escape.h"
#include "util/size.h"

void status_add_name(json_object *object, const char *key, const char *name)
{
    char text[ESCAPED_BYTES(PATH_MAX)];
    escape_into(text, sizeof(text), name, strlen(name));
    json_object_object_add(object, key, json_object_new_string(text));
}

static int add_report(json_object *status, int file, const char *dir, struct error *error)
{
    json_object *report = lseek(file, 0, SEEK_SET) == 0 ? json_object_from_fd(file) : NULL;
    if (!json_object_is_type(report, json_type_object)) {
        json_object_put(report);
        return error_set(error, -EPROTO, "%s: the supervisor's report is unreadable; try again",
                         escape(dir).text);
    }
    json_object_iter member;
    json_object_object_foreachC(report, member)
        json_object_object_add(status, member.key, json_object_get(member.val));
    json_object_put(report);
    return 0;
}

/* `*status` is set even after a failure, to what the kernel knows and the error. */
static int fetch(const struct mount_entry *mount, json_object **status, struct error *error)
{
    *status = json_object_new_object();
    status_add_name(*status, "dir", mount->dir);
    status_add_name(*status, "target", mount->source);
    status_add_name(*status, "type", mount->is_fuseblk ? "fuseblk.ananke" : "fuse.ananke");
    struct message done;
    int result = command_ask(mount, CONTROL_STATUS, &done, error);
    if (result == 0)
        result = add_report(*status, done.fd_count > 0 ? done.fds[0] : -1, mount->dir, error);
    message_close_fds(&done);
    if (result != 0) {
        status_add_name(*status, "state", result == -ESRCH ? "failed" : "unknown");
        json_object_object_add(*status, "error", json_object_new_string(error->text));
    }
    return result;
}

static uint64_t number(json_object *object, const char *key)
{
    return json_object_get_uint64(json_object_object_get(object, key));
}

/* Root reads reports that a user's process wrote, so control characters are not taken on trust. */
static const char *text(json_object *object, const char *key)
{
    const char *value = json_object_get_string(json_object_object_get(object, key));
    if (!value)
        return "none";
    for (const unsigned char *byte = (const unsigned char *)value; *byte; byte++) {
        if (*byte < ' ' || *byte == '\x7f')
            return "(unprintable)";
    }
    return value;
}

static struct size_text size(json_object *object, const char *key)
{
    return size_format(number(object, key));
}

static void print_troubles(json_object *status)
{
    static const struct {
        const char *key;
        const char *label;
    } troubles[] = {
        {"io_errors", "device errors"},
        {"lost_blocks", "blocks of unwritten data lost to bad memory"},
        {"repairs", "records in memory mended from their copy"},
        {"poisoned_requests", "requests failed because they kept killing the daemon"},
        {"supervisors_replaced", "supervisors replaced"},
    };
    for (size_t i = 0; i < ARRAY_COUNT(troubles); i++) {
        if (number(status, troubles[i].key) != 0)
            printf("  warning     %s: %s\n", troubles[i].label, text(status, troubles[i].key));
    }
    if (number(status, "log_lost") != 0)
        puts("  ERROR       the p-log was lost: the volume stands at its last commit; mount it again");
}

static void print_recoveries(json_object *status)
{
    printf("  recoveries  %s\n", text(status, "recoveries"));
    json_object *recent = json_object_object_get(status, "recent_recoveries");
    const size_t count = json_object_is_type(recent, json_type_array) ? json_object_array_length(recent) : 0;
    for (size_t i = 0; i < count; i++) {
        json_object *recovery = json_object_array_get_idx(recent, i);
        printf("    %s  %s: paused %.1f ms; %s acted on, %s modified, %s ignored\n", text(recovery, "time"),
               text(recovery, "reason"), json_object_get_double(json_object_object_get(recovery, "pause_ms")),
               text(recovery, "acted"), text(recovery, "modified"), text(recovery, "ignored"));
    }
}

static void print_for_people(json_object *status)
{
    printf("%s: %s\n", text(status, "dir"), text(status, "state"));
    if (json_object_object_get(status, "error")) {
        printf("  target      %s\n  error       %s\n", text(status, "target"), text(status, "error"));
        return;
    }
    printf("  target      %s (%s%s)\n", text(status, "target"), text(status, "backend"),
           number(status, "read_only") ? ", read-only" : "");
    printf("  options     %s\n", text(status, "options")[0] ? text(status, "options") : "defaults");
    printf("  mounted     %s, now running version %s\n", text(status, "mounted_at"),
           text(status, "daemon_version"));
    printf("  processes   supervisor %s, daemon %s, standby %s%s\n", text(status, "supervisor_pid"),
           text(status, "daemon_pid"), text(status, "standby_pid"),
           number(status, "standby_pid") && !number(status, "standby_ready") ? " (starting)" : "");
    printf("  space       %s free of %s\n", size(status, "free_bytes").text,
           size(status, "total_bytes").text);
    printf("  p-log       %s of %s, in %s entries\n", size(status, "plog_bytes").text,
           size(status, "plog_limit_bytes").text, text(status, "plog_entries"));
    printf("  dirty data  %s of %s\n", size(status, "dirty_bytes").text,
           size(status, "dirty_limit_bytes").text);
    print_troubles(status);
    print_recoveries(status);
}

static void print_json(json_object *value)
{
    const int style = JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED | JSON_C_TO_STRING_NOSLASHESCAPE;
    puts(json_object_to_json_string_ext(value, style));
}

static int show_one(const char *path, bool as_json, struct error *error)
{
    struct mount_entry mount;
    int result = mount_table_find(path, &mount, NULL, error);
    if (result != 0)
        return result;
    json_object *status;
    result = fetch(&mount, &status, error);
    if (result == 0)
        (as_json ? print_json : print_for_people)(status);
    json_object_put(status);
    return result;
}

static int show_all(bool as_json, struct error *error)
{
    struct mount_table table;
    const int result = mount_table_read(&table, error);
    if (result != 0)
        return result;
    json_object *all = json_object_new_array();
    for (size_t i = 0; i < table.count; i++) {
        json_object *status;
        (void)fetch(&table.entries[i], &status, error);
        json_object_array_add(all, status);
        if (as_json)
            continue;
        if (i > 0)
            putchar('\n');
        print_for_people(status);
    }
    if (as_json)
        print_json(all);
    else if (table.count == 0)
        puts("No Ananke volume is mounted.");
    json_object_put(all);
    free(table.entries);
    return 0;
}

int status_show(const char *path, bool as_json, struct error *error)
{
    return path ? show_one(path, as_json, error) : show_all(as_json, error);
}
