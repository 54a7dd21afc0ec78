#include "supervisor/mount_table.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "util/escape.h"

static const char table_path[] = "/proc/self/mountinfo";

/* The kernel writes a space, tab, newline or backslash as a backslash and three octal digits. */
static void copy_unescaped(char out[PATH_MAX], const char *field)
{
    size_t length = 0;
    while (*field && length < PATH_MAX - 1) {
        if (field[0] == '\\' && strspn(field + 1, "01234567") >= 3) {
            out[length++] = (char)((field[1] - '0') << 6 | (field[2] - '0') << 3 | (field[3] - '0'));
            field += 4;
        } else {
            out[length++] = *field++;
        }
    }
    out[length] = '\0';
}

static bool split(char *text, const char **fields, size_t count)
{
    for (size_t i = 0; i < count; i++)
        fields[i] = strsep(&text, " \n");
    return fields[count - 1] != NULL;
}

/* A line reads "ID PARENT MAJOR:MINOR ROOT DIR FLAGS TAGS... - TYPE SOURCE OPTIONS". */
static bool parse_line(char *line, struct mount_entry *entry)
{
    enum {
        ID,
        PARENT,
        DEVICE,
        ROOT,
        DIRECTORY,
        HEAD_FIELDS
    };
    enum {
        TYPE,
        SOURCE,
        OPTIONS,
        TAIL_FIELDS
    };
    const char *head[HEAD_FIELDS];
    const char *tail[TAIL_FIELDS];
    char *dash = strstr(line, " - ");
    if (!dash || !split(dash + strlen(" - "), tail, TAIL_FIELDS) || !split(line, head, HEAD_FIELDS))
        return false;
    entry->is_fuseblk = strcmp(tail[TYPE], "fuseblk.ananke") == 0;
    const char *owner = strstr(tail[OPTIONS], "user_id=");
    if (!owner || (!entry->is_fuseblk && strcmp(tail[TYPE], "fuse.ananke") != 0))
        return false;

    char *colon;
    const unsigned long major_number = strtoul(head[DEVICE], &colon, 10);
    entry->device = makedev(major_number, strtoul(colon + 1, NULL, 10));
    entry->id = strtoull(head[ID], NULL, 10);
    entry->owner = (uid_t)strtoul(owner + strlen("user_id="), NULL, 10);
    copy_unescaped(entry->dir, head[DIRECTORY]);
    copy_unescaped(entry->source, tail[SOURCE]);
    return true;
}

int mount_table_read(struct mount_table *table, struct error *error)
{
    *table = (struct mount_table){0};
    FILE *file = fopen(table_path, "re");
    if (!file)
        return error_set(error, -errno, "%s: %s; mount /proc", table_path, strerror(errno));
    char *line = NULL;
    size_t line_capacity = 0;
    size_t capacity = 0;
    while (getline(&line, &line_capacity, file) > 0) {
        table->entries = must_grow(table->entries, table->count, &capacity, sizeof(*table->entries));
        if (parse_line(line, &table->entries[table->count]))
            table->count++;
    }
    free(line);
    (void)fclose(file);
    return 0;
}

static const struct mount_entry *find_by_id(const struct mount_table *table, uint64_t id)
{
    for (size_t i = 0; i < table->count; i++) {
        if (table->entries[i].id == id)
            return &table->entries[i];
    }
    return NULL;
}

static const struct mount_entry *find_by_source(const struct mount_table *table, const char *path)
{
    char source[PATH_MAX];
    if (!realpath(path, source))
        return NULL;
    for (size_t i = 0; i < table->count; i++) {
        if (strcmp(table->entries[i].source, source) == 0)
            return &table->entries[i];
    }
    return NULL;
}

int mount_table_find(const char *path, struct mount_entry *entry, bool *is_inside, struct error *error)
{
    /* Asked for no attribute, FUSE sends no request, and lets root look at a user's mount. */
    struct statx found;
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &found) != 0)
        return error_set(error, -errno, "%s: %s; 'ananke status' lists the mounts", escape(path).text,
                         strerror(errno));
    struct mount_table table;
    int result = mount_table_read(&table, error);
    if (result != 0)
        return result;

    const struct mount_entry *around = find_by_id(&table, found.stx_mnt_id);
    const bool is_root = around && (found.stx_attributes & STATX_ATTR_MOUNT_ROOT);
    const struct mount_entry *made_from = is_root ? NULL : find_by_source(&table, path);
    if (made_from || around)
        *entry = made_from ? *made_from : *around;
    else
        result = error_set(error, -EINVAL, "%s: not an Ananke mount; 'ananke status' lists the mounts",
                           escape(path).text);
    if (is_inside)
        *is_inside = !made_from && !is_root;
    free(table.entries);
    return result;
}

bool mount_is_covered(const struct mount_entry *mount)
{
    struct mount_entry top = {0};
    return mount_table_find(mount->dir, &top, NULL, NULL) != 0 || top.id != mount->id;
}
