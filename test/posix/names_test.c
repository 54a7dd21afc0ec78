/* Kinds of file, names, links, renames and directory scans. */
#include <dirent.h>
#include <limits.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

#include "test/posix/behaviour.h"

/* The directory's own entry for a name. Its inode number is 0 if there is none. */
static struct dirent entry_of(const char *path, const char *name)
{
    struct dirent found = {0};
    DIR *dir = opendir(path);
    ck_assert_ptr_nonnull(dir);
    for (const struct dirent *entry; (entry = readdir(dir));) {
        if (strcmp(entry->d_name, name) == 0)
            found = (struct dirent){.d_ino = entry->d_ino, .d_type = entry->d_type};
    }
    closedir(dir);
    return found;
}

static void make_socket(void)
{
    const struct sockaddr_un address = {AF_UNIX, "socket"};
    const int server = socket(AF_UNIX, SOCK_DGRAM, 0);
    assert_ok(bind(server, (const struct sockaddr *)&address, sizeof(address)));
    settle();
    ck_assert_int_eq(sendto(server, "x", 1, 0, (const struct sockaddr *)&address, sizeof(address)), 1);
    close(server);
}

BEHAVIOUR(every_kind_of_file_keeps_its_type_and_number)
{
    static const struct {
        const char *name;
        mode_t type;
    } kinds[] = {{"file", S_IFREG},    {"dir", S_IFDIR},  {"symlink", S_IFLNK}, {"fifo", S_IFIFO},
                 {"socket", S_IFSOCK}, {"char", S_IFCHR}, {"block", S_IFBLK}};
    char target[PATH_MAX] = {0};
    memset(target, 't', sizeof(target) - 1);

    put_text("file", "");
    assert_ok(mkdir("dir", 0777));
    assert_ok(symlink(target, "symlink"));
    assert_ok(mkfifo("fifo", 0666));
    assert_ok(mknod("char", S_IFCHR | 0600, makedev(4095, 1048575)));
    assert_ok(mknod("block", S_IFBLK | 0600, makedev(259, 300)));
    make_socket();
    const ino_t number = stat_of("file").st_ino;

    while (next_view()) {
        for (size_t i = 0; i < ARRAY_COUNT(kinds); i++) {
            const struct dirent entry = entry_of(".", kinds[i].name);
            ck_assert_uint_eq(stat_of(kinds[i].name).st_mode & S_IFMT, kinds[i].type);
            ck_assert_uint_eq(DTTOIF(entry.d_type), kinds[i].type);
            ck_assert_uint_eq(entry.d_ino, stat_of(kinds[i].name).st_ino);
        }
        char found[PATH_MAX] = {0};
        ck_assert_int_eq(readlink("symlink", found, sizeof(found)), PATH_MAX - 1);
        ck_assert(strcmp(found, target) == 0);
        ck_assert_int_eq(stat_of("symlink").st_size, PATH_MAX - 1);
        ck_assert_uint_eq(stat_of("char").st_rdev, makedev(4095, 1048575));
        ck_assert_uint_eq(stat_of("block").st_rdev, makedev(259, 300));
        ck_assert_uint_eq(stat_of("file").st_ino, number);
    }
}

BEHAVIOUR(a_name_is_up_to_255_of_any_bytes)
{
    char name[NAME_MAX + 2] = {0};
    for (int i = 0; i < NAME_MAX; i++)
        name[i] = (char)(i + 1 == '/' ? '_' : i + 1);
    const char *too_long = test_text("%sx", name);
    put_text(name, "long");
    put_text("case", "lower");
    put_text("CASE", "upper");

    while (next_view()) {
        ck_assert_uint_ne(entry_of(".", name).d_ino, 0);
        assert_text(name, "long");
        assert_text("case", "lower");
        assert_text("CASE", "upper");
        assert_errno(mkdir(too_long, 0777), ENAMETOOLONG);
        assert_errno(rename("case", too_long), ENAMETOOLONG);
        assert_errno(access(too_long, F_OK), ENAMETOOLONG);
    }
}

BEHAVIOUR(link_counts_follow_names_and_subdirectories)
{
    assert_ok(mkdir("dir", 0777));
    assert_ok(mkdir("dir/kept", 0777));
    assert_ok(mkdir("dir/removed", 0777));
    put_text("first", "old");
    assert_ok(link("first", "dir/second"));
    assert_ok(link("first", "third"));
    put_text("third", "new");
    assert_ok(unlink("first"));
    assert_ok(rmdir("dir/removed"));
    assert_ok(rename("third", "dir/second")); /* two names of one file: both stay */

    while (next_view()) {
        assert_missing("first");
        assert_text("dir/second", "new");
        ck_assert_uint_eq(stat_of("third").st_ino, stat_of("dir/second").st_ino);
        ck_assert_uint_eq(stat_of("third").st_nlink, 2);
        ck_assert_uint_eq(stat_of("dir").st_nlink, 3);
        assert_errno(rmdir("dir"), ENOTEMPTY);
    }
}

BEHAVIOUR(rename_replaces_files_and_empty_directories)
{
    put_text("new", "new");
    put_text("old", "old");
    assert_ok(rename("new", "old"));
    assert_ok(mkdir("from", 0777));
    assert_ok(mkdir("from/moved", 0777));
    put_text("from/moved/file", "inside");
    assert_ok(mkdir("to", 0777));
    assert_ok(mkdir("to/empty", 0777));
    assert_ok(rename("from/moved", "to/empty"));

    while (next_view()) {
        assert_missing("new");
        assert_text("old", "new");
        assert_missing("from/moved");
        assert_text("to/empty/file", "inside");
        ck_assert_uint_eq(entry_of("to/empty", "..").d_ino, stat_of("to").st_ino);
        ck_assert_uint_eq(stat_of("from").st_nlink, 2);
        ck_assert_uint_eq(stat_of("to").st_nlink, 3);
        assert_errno(rename("from", "to"), ENOTEMPTY);
    }
}

BEHAVIOUR(rename_can_refuse_to_replace_or_can_exchange)
{
    assert_ok(mkdir("left", 0777));
    assert_ok(mkdir("right", 0777));
    put_text("file", "file");
    assert_ok(mkdir("right/b", 0777));
    assert_errno(renameat2(AT_FDCWD, "file", AT_FDCWD, "left/a", RENAME_EXCHANGE), ENOENT);
    assert_ok(renameat2(AT_FDCWD, "file", AT_FDCWD, "left/a", RENAME_NOREPLACE));
    assert_ok(renameat2(AT_FDCWD, "left/a", AT_FDCWD, "right/b", RENAME_EXCHANGE));

    while (next_view()) {
        assert_errno(renameat2(AT_FDCWD, "right/b", AT_FDCWD, "left/a", RENAME_NOREPLACE), EEXIST);
        assert_text("right/b", "file");
        ck_assert_uint_eq(entry_of("left/a", "..").d_ino, stat_of("left").st_ino);
        ck_assert_uint_eq(entry_of("right", "b").d_type, DT_REG);
        ck_assert_uint_eq(stat_of("left").st_nlink, 3);
        ck_assert_uint_eq(stat_of("right").st_nlink, 2);
    }
}

BEHAVIOUR(a_file_without_a_name_lives_until_it_is_closed)
{
    const size_t count = 4 * MIB;
    const uint64_t free_at_first = free_bytes();
    uint8_t *bytes = random_bytes(count, 1);
    put_file("unlinked", bytes, count / 2);
    put_file("replaced", bytes, count / 2);
    put_text("other", "other");
    const int fds[] = {open_file("unlinked", O_RDWR | O_APPEND), open_file("replaced", O_RDWR | O_APPEND)};
    assert_ok(unlink("unlinked"));
    assert_ok(rename("other", "replaced"));
    assert_ok(fsync(fds[0]));

    for (size_t i = 0; i < ARRAY_COUNT(fds); i++) {
        settle();
        ck_assert_int_eq(write(fds[i], bytes + count / 2, count / 2), count / 2);
        assert_ok(fchmod(fds[i], 0600));
        settle();
        ck_assert_int_eq(posix_fadvise(fds[i], 0, 0, POSIX_FADV_DONTNEED), 0);
        assert_content(test_text("/proc/self/fd/%d", fds[i]), bytes, count);
        ck_assert_uint_eq(fresh_stat(fds[i]).stx_nlink, 0);
        assert_ok(close(fds[i]));
    }
    ck_assert(space_returns_to(free_at_first - MIB));
    free(bytes);
}

BEHAVIOUR(a_removed_directory_that_is_open_is_empty)
{
    char entries[1024];
    assert_ok(mkdir("dir", 0777));
    const int fd = open_file("dir", O_RDONLY | O_DIRECTORY);
    assert_ok(rmdir("dir"));
    settle();
    ck_assert_uint_eq(fresh_stat(fd).stx_nlink, 0);
    assert_errno(mkdirat(fd, "child", 0777), ENOENT);
    assert_errno(getdents64(fd, entries, sizeof(entries)), ENOENT);
    assert_ok(fsync(fd));
    close(fd);
}

/* Long names, so that a scan takes many requests. */
static const char *numbered(const char *kind, unsigned number)
{
    return test_text("%s%0200u", kind, number);
}

BEHAVIOUR(a_scan_sees_each_lasting_entry_once_while_others_come_and_go)
{
    enum {
        COUNT = 60
    };
    unsigned seen[COUNT] = {0};
    put_text("file", "");
    for (unsigned i = 0; i < COUNT; i++) {
        assert_ok(link("file", numbered("going", i)));
        assert_ok(link("file", numbered("stays", i)));
    }

    const int fd = open_file(".", O_RDONLY | O_DIRECTORY);
    struct dirent64 entry;
    for (unsigned step = 0; getdents64(fd, &entry, sizeof(entry)) > 0; step++) {
        if (strncmp(entry.d_name, "stays", 5) == 0)
            seen[strtoul(entry.d_name + 5, NULL, 10)]++;
        assert_ok(lseek(fd, entry.d_off, SEEK_SET));
        if (step < COUNT)
            assert_ok(rename(numbered("going", step * 7 % COUNT), numbered("comes", step)));
        if (step == COUNT / 2)
            settle();
    }
    close(fd);
    for (unsigned i = 0; i < COUNT; i++)
        ck_assert_msg(seen[i] == 1, "entry %u was seen %u times", i, seen[i]);
}

BEHAVIOUR(a_directory_is_emptied_by_one_scan_that_removes_what_it_reads)
{
    assert_ok(mkdir("dir", 0777));
    put_text("file", "");
    for (unsigned i = 0; i < 150; i++)
        assert_ok(link("file", numbered("dir/", i)));
    settle();

    DIR *dir = opendir("dir");
    ck_assert_ptr_nonnull(dir);
    for (const struct dirent *entry; (entry = readdir(dir));) {
        if (entry->d_name[0] != '.')
            assert_ok(unlinkat(dirfd(dir), entry->d_name, 0));
    }
    closedir(dir);
    assert_ok(rmdir("dir"));
    while (next_view()) {
        ck_assert_uint_eq(stat_of("file").st_nlink, 1);
    }
}
