#!/bin/bash
# What `make install` and `make uninstall` put where.
# shellcheck source=test/install/system.sh
source "$(dirname "${BASH_SOURCE[0]}")/system.sh"

test_a_staged_tree_is_whole_and_stays_under_its_prefix() {
    local where=("DESTDIR=$SCRATCH/a stage" "PREFIX=/opt/my ananke") file
    (umask 077 && make_here install "${where[@]}")
    assert_eq "$(find "a stage" ! -type d ! -path 'a stage/opt/my ananke/*')" "" "what is outside the prefix"
    assert_eq "$(find "a stage" ! -perm -444 -o -type d ! -perm -111)" "" "what others cannot read"

    mv "a stage" moved # no link may lead through DESTDIR
    assert_eq "$(find moved -xtype l)" "" "broken links"
    for file in bin/{ananke,ananked,mkfs.ananke,fsck.ananke} sbin/{mount,mkfs,fsck}.ananke; do
        assert_match "$("moved/opt/my ananke/$file" --version)" "^${file#*/} [0-9]"
        assert test -s "moved/opt/my ananke/share/man/man8/${file#*/}.8"
    done
    for file in man/man5/ananke{,-format}.5 bash-completion/completions/{,mkfs.,fsck.}ananke doc/ananke/{format,repair}.md; do
        assert test -s "moved/opt/my ananke/share/$file"
    done
}

test_uninstall_removes_its_own_files_and_no_others() {
    local where=("DESTDIR=$SCRATCH/a stage" PREFIX=/usr)
    make_here install "${where[@]}"
    make_here install "${where[@]}"
    touch "a stage/usr/bin/another"
    make_here uninstall "${where[@]}"
    assert_eq "$(find "a stage" ! -type d -o -name ananke)" "a stage/usr/bin/another" "what is left"
    make_here uninstall "${where[@]}"
}

test_sbin_may_be_a_link_to_bin() {
    mkdir -p prefix/bin
    ln -s bin prefix/sbin
    assert_match "$(make_here install "PREFIX=$SCRATCH/prefix")" HELPERDIR=/sbin
    assert_match "$(prefix/sbin/mkfs.ananke --version)" ^mkfs.ananke
    assert_match "$(prefix/sbin/mount.ananke --version)" ^mount.ananke
}

test_a_mount_outlives_an_upgrade_and_an_uninstall() {
    need_root
    in_sandbox upgrade_and_uninstall
}

daemon_file() {
    readlink "/proc/$(installed_status daemon_pid)/exe"
}

upgrade_and_uninstall() {
    make_here install
    mkdir "$MNT"
    mkfs.ananke -q --size 64M "$IMAGE"
    mount -t ananke -o commit=3600 "$IMAGE" "$MNT"
    echo one >"$MNT/file"

    make_here install
    crash_daemon
    assert_eq "$(daemon_file)" "/usr/local/bin/ananked (deleted)"
    ananke restart "$MNT"
    assert_eq "$(daemon_file)" /usr/local/bin/ananked
    echo two >>"$MNT/file"

    make_here uninstall
    assert_nothing_installed
    PATH=$BIN:$PATH
    crash_daemon
    crash_daemon # its successor was started after the uninstall
    remount_volume
    assert_eq "$(<"$MNT/file")" $'one\ntwo'
    unmount_volume
}
