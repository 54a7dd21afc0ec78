#!/bin/bash
# mount(8) and fstab, and mounts by an ordinary user.
# shellcheck source=test/mount/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

install_helper() {
    overlay /usr/sbin
    ln -sf "$BIN/ananke" "$BIN/mount.ananke" /usr/sbin
}

# assert_serves: what is written survives a kill and umount(8).
assert_serves() {
    assert_eq "$(mounted_as SOURCE)" "$IMAGE"
    fill_volume
    kill_daemon
    umount "$MNT"
    check_volume
    mount_volume
    assert_filled
    rm -r "$MNT/tree"
    unmount_volume
}

test_mount_knows_both_type_names() {
    local type
    isolate
    install_helper
    IMAGE="$SCRATCH/an image, really"
    format_volume 64M
    mkdir "$MNT"
    for type in ananke fuse.ananke; do
        mount -t "$type" -o workers=3,nodev "$IMAGE" "$MNT"
        assert status_is workers 3
        assert_match "$(mounted_as OPTIONS)" nodev
        assert_serves
        assert_fails "unknown mount option 'bogus'" mount -t "$type" -o bogus "$IMAGE" "$MNT"
    done
    mount --fake -t ananke "$IMAGE" "$MNT"
    assert_fails '' is_mounted
    mount -s -t ananke -o bogus "$IMAGE" "$MNT"
    assert_refused 32 'already mounted' "$BIN/mount.ananke" "$IMAGE" "$MNT"
}

test_fstab_lines_work() {
    local line
    isolate
    install_helper
    format_volume 64M
    mkdir "$MNT"
    for line in 'ananke defaults' 'ananke nofail,_netdev,x-systemd.automount,x-systemd.idle-timeout=60,commit=9' \
        'fuse.ananke defaults,nofail,_netdev,x-systemd.device-timeout=5'; do
        echo "$IMAGE $MNT $line 0 0" >fstab
        mount --fstab fstab --all
        mount --fstab fstab --all
        assert_serves
    done
    echo "$IMAGE $MNT ananke noauto 0 0" >fstab
    mount --fstab fstab --all
    assert_fails '' is_mounted
    mount --fstab fstab "$MNT"
    assert is_mounted
}

test_remount_ro_commits_and_rw_undoes_it() {
    isolate
    install_helper
    format_volume 64M
    mount_volume commit=3600
    fill_volume
    mount -o remount,ro "$MNT"
    assert_fails 'Read-only file system' touch "$MNT/new"
    assert status_is dirty_bytes 0
    mount -o remount,rw "$MNT"
    touch "$MNT/new"
    remount_volume ro
    assert_fails 'mounted read-only' mount -o remount,rw "$MNT"
}

test_a_user_mounts_an_fstab_line_marked_user() {
    isolate
    add_user
    install_helper
    echo "$IMAGE $MNT ananke noauto,user 0 0" >/etc/fstab
    as_user "$USER_ID" mount "$MNT"
    assert_match "$(mounted_as OPTIONS)" "nosuid,nodev,noexec.*user_id=$USER_ID"
    as_user "$USER_ID" touch "$MNT/file"
    as_user "$USER_ID" umount "$MNT"
    check_volume
}

test_a_user_formats_mounts_survives_kills_and_unmounts() {
    local supervisor
    isolate
    add_user
    mv "$IMAGE" "$IMAGE, ü"
    IMAGE+=', ü'
    "$TOOLS/support/tree_tool" tree tree 300
    chown -hR "$USER_ID:$USER_ID" tree
    as_user "$USER_ID" "$BIN/ananke" mount "$IMAGE" "$MNT"
    assert_eq "$(as_user "$USER_ID" stat -c %u "$MNT")" "$USER_ID" "the owner of the root"
    assert_eq "$(mounted_as SOURCE)" "$IMAGE"
    storm_start 20
    until (($(storm_kills) >= 10)); do
        as_user "$USER_ID" rm -rf "$MNT/tree"
        as_user "$USER_ID" cp -a tree "$MNT"
    done
    storm_stop
    read -r supervisor _ < <(three_pids)
    assert_eq "$(stat -c %u "/proc/$supervisor")" "$USER_ID" "the owner of the supervisor"
    kill -KILL "$supervisor"
    as_user "$USER_ID" "$BIN/ananke" restart "$MNT"
    assert_refused 1 'permission denied' as_user "$OTHER_ID" "$BIN/ananke" status "$MNT"
    as_user "$USER_ID" "$BIN/ananke" umount "$MNT"
    assert no_process_is_left
    as_user "$USER_ID" "$BIN/fsck.ananke" -n "$IMAGE"

    chmod 444 "$IMAGE"
    as_user "$USER_ID" "$BIN/ananke" mount -o ro "$IMAGE" "$MNT"
    assert as_user "$USER_ID" diff -r --no-dereference tree "$MNT/tree"
    kill -TERM "$(current supervisor_pid)"
    wait_until 60 no_process_is_left
    assert_fails '' is_mounted
}

test_the_mistakes_of_a_user_are_explained() {
    isolate
    add_user
    : >/etc/fuse.conf
    assert_refused 1 'user_allow_other' as_user "$USER_ID" "$BIN/ananke" mount -o allow_other "$IMAGE" "$MNT"
    assert_refused 1 'bin: Permission denied; mount on a directory that you can write' \
        as_user "$USER_ID" "$BIN/ananke" mount "$IMAGE" "$BIN"
    chmod 400 "$IMAGE"
    assert_refused 1 'image: Permission denied' as_user "$USER_ID" "$BIN/ananke" mount "$IMAGE" "$MNT"
    chmod 600 "$IMAGE"

    as_user "$USER_ID" "$BIN/ananke" mount "$IMAGE" "$MNT"
    # shellcheck disable=SC2016 # the inner shell expands these
    assert_refused 1 'the mount is busy' as_user "$USER_ID" sh -c 'exec "$0" umount "$1" <"$1"' "$BIN/ananke" "$MNT"
    unmount_volume

    chmod 600 /dev/fuse
    assert_refused 1 '/dev/fuse: Permission denied' as_user "$USER_ID" "$BIN/ananke" mount "$IMAGE" "$MNT"
    rm /dev/fuse
    assert_refused 1 '/dev/fuse: No such file.*modprobe fuse' mount_volume
    assert no_process_is_left
}
