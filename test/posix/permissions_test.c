/* Owners, modes, the setuid, setgid and sticky rules, ACLs and file capabilities. */
#include <acl/libacl.h>
#include <linux/capability.h>
#include <sys/acl.h>
#include <sys/xattr.h>

#include "test/posix/behaviour.h"

static void give(const char *path, uid_t user, gid_t group, mode_t mode)
{
    assert_ok(chown(path, user, group));
    assert_ok(chmod(path, mode));
}

static void make_dir(const char *path, gid_t group, mode_t mode)
{
    assert_ok(mkdir(path, 0));
    give(path, 0, group, mode);
}

BEHAVIOUR(modes_and_the_sticky_bit_are_enforced)
{
    make_dir("sticky", 0, 01777);
    make_dir("closed", 0, 0700);
    become(ALICE);
    umask(027);
    put_text("sticky/file", "private");

    while (next_view()) {
        assert_mode("sticky/file", 0640);
        ck_assert_uint_eq(stat_of("sticky/file").st_uid, ALICE);
        ck_assert_uint_eq(stat_of("sticky/file").st_gid, ALICE);
        become(BOB);
        assert_errno(open("sticky/file", O_RDONLY), EACCES);
        assert_errno(truncate("sticky/file", 0), EACCES);
        assert_errno(setxattr("sticky/file", "user.name", "", 0, 0), EACCES);
        assert_errno(chmod("sticky/file", 0666), EPERM);
        assert_errno(unlink("sticky/file"), EPERM);
        assert_errno(rename("sticky/file", "sticky/mine"), EPERM);
        assert_errno(mkdir("dir", 0777), EACCES);
        assert_errno(open("closed/any", O_RDONLY), EACCES);
        become(ALICE);
        assert_text("sticky/file", "private");
        assert_errno(chown("sticky/file", BOB, BOB), EPERM);
    }
}

BEHAVIOUR(a_setgid_directory_hands_down_its_group)
{
    make_dir("shared", STAFF, 02777);
    become(ALICE);
    assert_ok(mkdir("shared/dir", 0777));
    assert_ok(mknod("shared/file", S_IFREG | 02755, 0));

    while (next_view()) {
        ck_assert_uint_eq(stat_of("shared/dir").st_gid, STAFF);
        ck_assert_uint_eq(stat_of("shared/file").st_gid, STAFF);
        assert_mode("shared/dir", 02755);
        assert_mode("shared/file", 0755); /* its maker is not in the group */
    }
}

static const char *const changes[] = {"write", "direct", "truncate", "o_trunc", "fallocate", "chown"};

/* Makes to the file of that name the change of that name. */
static void change(const char *name)
{
    static _Alignas(4096) const char block[4096];
    const bool direct = strcmp(name, "direct") == 0;
    const int fd =
        open_file(name, O_WRONLY | (direct ? O_DIRECT : 0) | (strcmp(name, "o_trunc") == 0 ? O_TRUNC : 0));
    if (direct || strcmp(name, "write") == 0)
        assert_ok(write(fd, block, sizeof(block)));
    if (strcmp(name, "truncate") == 0)
        assert_ok(ftruncate(fd, 1));
    if (strcmp(name, "fallocate") == 0)
        assert_ok(fallocate(fd, 0, 0, 8192));
    if (strcmp(name, "chown") == 0)
        assert_ok(fchown(fd, ALICE, ALICE));
    assert_ok(close(fd));
}

BEHAVIOUR(a_change_by_a_user_drops_setuid_and_setgid)
{
    for (size_t i = 0; i < ARRAY_COUNT(changes); i++) {
        become(0);
        put_text(changes[i], "program");
        give(changes[i], ALICE, ALICE, 06775);
        become(ALICE);
        change(changes[i]);
    }
    while (next_view()) {
        for (size_t i = 0; i < ARRAY_COUNT(changes); i++)
            ck_assert_msg(stat_of(changes[i]).st_mode == (S_IFREG | 0775), "%s left a bit", changes[i]);
    }
}

BEHAVIOUR(only_chown_drops_setuid_for_root)
{
    for (size_t i = 0; i < ARRAY_COUNT(changes); i++) {
        put_text(changes[i], "program");
        give(changes[i], ALICE, ALICE, 06775);
        change(changes[i]);
    }
    make_dir("dir", 0, 06775);
    assert_ok(chown("dir", ALICE, ALICE));

    while (next_view()) {
        for (size_t i = 0; i < ARRAY_COUNT(changes); i++) {
            const mode_t expected = S_IFREG | (strcmp(changes[i], "chown") == 0 ? 0775 : 06775);
            ck_assert_msg(stat_of(changes[i]).st_mode == expected, "wrong mode after %s", changes[i]);
        }
        assert_mode("dir", 06775);
    }
}

BEHAVIOUR(file_capabilities_last_until_the_file_is_changed)
{
    static const char name[] = "security.capability";
    const struct vfs_cap_data granted = {VFS_CAP_REVISION_2, {{.permitted = 1 << CAP_NET_RAW}}};
    put_text("kept", "program");
    assert_ok(setxattr("kept", name, &granted, sizeof(granted), 0));
    assert_ok(chmod("kept", 0755));
    for (size_t i = 0; i < ARRAY_COUNT(changes); i++) {
        put_text(changes[i], "program");
        assert_ok(setxattr(changes[i], name, &granted, sizeof(granted), 0));
    }
    settle();
    for (size_t i = 0; i < ARRAY_COUNT(changes); i++)
        change(changes[i]);

    while (next_view()) {
        struct vfs_cap_data found;
        ck_assert_int_eq(getxattr("kept", name, &found, sizeof(found)), sizeof(found));
        ck_assert_mem_eq(&found, &granted, sizeof(found));
        for (size_t i = 0; i < ARRAY_COUNT(changes); i++)
            ck_assert_msg(getxattr(changes[i], name, NULL, 0) == -1 && errno == ENODATA, "%s left them",
                          changes[i]);
    }
}

static void set_acl(const char *path, acl_type_t type, const char *text)
{
    acl_t acl = acl_from_text(text);
    ck_assert_ptr_nonnull(acl);
    assert_ok(acl_set_file(path, type, acl));
    acl_free(acl);
}

static const char *acl_of(const char *path, acl_type_t type)
{
    acl_t acl = acl_get_file(path, type);
    ck_assert_ptr_nonnull(acl);
    char *text = acl_to_any_text(acl, NULL, ',', TEXT_ABBREVIATE | TEXT_NUMERIC_IDS);
    const char *kept = test_text("%s", text);
    acl_free(text);
    acl_free(acl);
    return kept;
}

BEHAVIOUR(an_acl_grants_access_and_is_tied_to_the_mode)
{
    static const char for_alice[] = "u::rw-,u:60001:rw-,g::---,m::rw-,o::---";
    put_text("granted", "text");
    set_acl("granted", ACL_TYPE_ACCESS, for_alice);
    put_text("masked", "text");
    set_acl("masked", ACL_TYPE_ACCESS, for_alice);
    assert_ok(chmod("masked", 0740));
    put_text("simple", "text");
    set_acl("simple", ACL_TYPE_ACCESS, for_alice);
    set_acl("simple", ACL_TYPE_ACCESS, "u::rwx,g::r-x,o::--x");

    while (next_view()) {
        assert_mode("granted", 0660);
        ck_assert_str_eq(acl_of("granted", ACL_TYPE_ACCESS), for_alice);
        ck_assert_str_eq(acl_of("masked", ACL_TYPE_ACCESS), "u::rwx,u:60001:rw-,g::---,m::r--,o::---");
        assert_mode("simple", 0751);
        ck_assert_int_eq(listxattr("simple", NULL, 0), 0);
        become(ALICE);
        close(open_file("granted", O_RDWR));
        assert_text("masked", "text");
        assert_errno(open("masked", O_RDWR), EACCES);
        become(BOB);
        assert_errno(open("granted", O_RDONLY), EACCES);
    }
}

BEHAVIOUR(a_default_acl_is_inherited_in_place_of_the_umask)
{
    static const char inherited[] = "u::rwx,u:60001:rwx,g::r-x,m::rwx,o::---";
    make_dir("top", 0, 0755);
    set_acl("top", ACL_TYPE_DEFAULT, inherited);
    umask(077);
    assert_ok(mkdir("top/dir", 0777));
    put_text("top/dir/file", "text");
    assert_ok(mkfifo("top/fifo", 0640));
    assert_ok(symlink("dir", "top/symlink"));
    assert_ok(acl_delete_def_file("top"));
    put_text("top/later", "text");

    while (next_view()) {
        ck_assert_str_eq(acl_of("top/dir", ACL_TYPE_DEFAULT), inherited);
        ck_assert_str_eq(acl_of("top/dir", ACL_TYPE_ACCESS), inherited);
        ck_assert_str_eq(acl_of("top/dir/file", ACL_TYPE_ACCESS), "u::rw-,u:60001:rwx,g::r-x,m::rw-,o::---");
        assert_mode("top/dir/file", 0660);
        assert_mode("top/fifo", 0640);
        assert_mode("top/symlink", 0777);
        assert_mode("top/later", 0600);
        become(ALICE);
        close(open_file("top/dir/file", O_RDWR));
        assert_errno(open("top/later", O_RDONLY), EACCES);
    }
}

BEHAVIOUR(an_acl_set_from_outside_the_group_drops_setgid)
{
    static const char acl[] = "u::rwx,u:60002:r-x,g::r-x,m::r-x,o::r-x";
    put_text("outside", "program");
    give("outside", ALICE, STAFF, 02755);
    put_text("inside", "program");
    give("inside", ALICE, ALICE, 02755);
    become(ALICE);
    set_acl("outside", ACL_TYPE_ACCESS, acl);
    set_acl("inside", ACL_TYPE_ACCESS, acl);

    while (next_view()) {
        assert_mode("outside", 0755);
        assert_mode("inside", 02755);
    }
}

/* The kernel checks no permission at all for these names. */
BEHAVIOUR(no_one_can_set_a_system_attribute_other_than_an_acl)
{
    put_text("file", "of root");
    give("file", 0, 0, 0600);
    become(BOB);
    assert_errno(setxattr("file", "system.name", "x", 1, 0), EOPNOTSUPP);
    become(0);
    assert_errno(setxattr("file", "unknown.name", "x", 1, 0), EOPNOTSUPP);

    while (next_view())
        ck_assert_int_eq(listxattr("file", NULL, 0), 0);
}
