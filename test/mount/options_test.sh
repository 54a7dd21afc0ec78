#!/bin/bash
# Kinds of mount, and their options.
# shellcheck source=test/mount/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

test_df_and_findmnt_show_the_real_source() {
    format_volume 64M
    mkdir "$MNT"
    ln -s image link
    ananke mount link mnt/
    assert_eq "$(mounted_as SOURCE) $(mounted_as FSTYPE)" "$IMAGE fuse.ananke"
    assert_eq "$(df --output=source "$MNT" | tail -n 1)" "$IMAGE"
    ananke umount link
    assert_fails '' is_mounted
}

test_root_gets_what_a_disk_filesystem_gives() {
    need_root
    format_volume 64M
    mount_volume
    assert_match "$(mounted_as OPTIONS)" '^rw,relatime,.*default_permissions,allow_other'
    assert_eq "$(<"/sys/class/bdi/$(mounted_as MAJ:MIN)/read_ahead_kb")" 4096
    echo public >"$MNT/public"
    install -m 600 "$MNT/public" "$MNT/private"
    assert_eq "$(as_user "$USER_ID" cat "$MNT/public")" public
    assert_fails 'Permission denied' as_user "$USER_ID" cat "$MNT/private"
}

test_the_usual_options_reach_the_kernel_and_the_last_one_wins() {
    format_volume 64M
    mount_volume ro,rw,suid,nosuid,nodev,noexec,noatime,sync,dirsync
    assert_match "$(mounted_as VFS-OPTIONS)" '^rw,nosuid,nodev,noexec,noatime$'
    assert_match "$(mounted_as FS-OPTIONS)" '^rw,sync,dirsync,'
}

test_each_option_works_at_its_smallest() {
    format_volume 64M
    mount_volume workers=1,plog_size=512K,dirty_size=4M,cache_size=1M,poll=0,commit=1,discard,nomemcheck,fsync=all
    assert_eq "$(current workers) $(current plog_limit_bytes) $(current dirty_limit_bytes)" '1 524288 4194304'
    fill_volume
    kill_daemon
    remount_volume workers=64
    assert_filled
}

test_paths_may_hold_spaces_commas_and_any_letters() {
    IMAGE=$SCRATCH/'my, ünïcode \ #1=.img' MNT=$SCRATCH/'a dir, 目录 \040'
    format_volume 64M
    mount_volume
    assert_eq "$(mounted_as SOURCE)" "$IMAGE"
    fill_volume
    kill_daemon
    ananke restart "$MNT"
    mkdir second
    assert_refused 1 'already mounted' ananke mount "$IMAGE" second
    ananke umount "$IMAGE"
    mount_volume
    assert_filled
}

test_ro_writes_nothing_even_to_a_volume_that_was_not_unmounted() {
    local before
    use_unclean_image
    before=$(stat -c %y "$IMAGE" && cksum "$IMAGE")

    mount_volume ro
    assert_fails 'Read-only file system' touch "$MNT/new"
    kill_daemon
    assert_filled
    assert_refused 1 'read-only' ananke grow "$MNT"
    unmount_volume
    assert_eq "$(stat -c %y "$IMAGE" && cksum "$IMAGE")" "$before" "the image"
}

assert_mounts_with_ro_alone() {
    assert_refused 1 'read-only' mount_volume
    mount_volume ro
    kill_daemon
    assert_filled
    unmount_volume
}

test_a_read_only_device_mounts_with_ro_alone() {
    need_root
    use_unclean_image
    IMAGE=$(attach_loop "$IMAGE" --read-only)
    assert_mounts_with_ro_alone
}

test_a_read_only_image_mounts_with_ro_alone() {
    isolate
    use_unclean_image
    mount --bind -o ro "$IMAGE" "$IMAGE"
    assert_mounts_with_ro_alone
}

# A copy of the image holds what has reached the device by now.
assert_filled_on_the_device() {
    local IMAGE=$SCRATCH/copy MNT=$SCRATCH/copy.mnt
    cp --sparse=always "$SCRATCH/image" "$IMAGE"
    mount_volume ro
    assert_filled
    unmount_volume
}

test_fsync_on_the_root_directory_commits_everything_and_so_does_the_timer() {
    format_volume 64M
    mount_volume commit=3600
    fill_volume
    assert_fails '' assert_filled_on_the_device
    MNT=$SCRATCH/copy.mnt unmount_volume
    sync "$MNT"
    assert_filled_on_the_device

    rm -r "$MNT/tree"
    remount_volume commit=1
    fill_volume
    wait_until 60 status_is plog_entries 0
    assert_filled_on_the_device
}

# assert_commits COMMAND...
assert_commits() {
    local before
    before=$(current commits)
    "$@"
    assert test "$(current commits)" -gt "$before"
}

test_sync_and_dirsync_commit_before_the_call_returns() {
    format_volume 64M
    mount_volume commit=3600,dirsync
    assert_commits mkdir "$MNT/folder"
    assert_commits dd if=/dev/null of="$MNT/file" status=none
    assert_commits mv "$MNT/file" "$MNT/folder"
    assert_fails 'not true' assert_commits chmod 600 "$MNT/folder/file"
    remount_volume commit=3600,sync
    assert_commits chmod 644 "$MNT/folder/file"
    assert_commits dd if=/dev/zero of="$MNT/folder/file" count=1 conv=notrunc status=none
    assert status_is dirty_bytes 0
    assert_commits rm "$MNT/folder/file"
}

mount_block_device() {
    need_root
    format_volume 64M
    IMAGE=$(attach_loop "$IMAGE")
    mount_volume commit=3600
}

test_root_mounts_a_block_device_as_fuseblk_and_umount_waits_for_the_commit() {
    mount_block_device
    assert_eq "$(mounted_as SOURCE) $(mounted_as FSTYPE) $(current backend)" "$IMAGE fuseblk.ananke block"
    assert_eq "$(<"/sys/class/bdi/$(mounted_as MAJ:MIN)-fuseblk/read_ahead_kb")" 4096
    fill_volume
    kill_daemon
    # Only the daemon can act before the copy is made.
    kill -STOP "$(current supervisor_pid)"
    while_no_mount_is_copied umount "$MNT"
    assert_filled_on_the_device
}

test_syncfs_commits_on_fuseblk() {
    sort -VC <<<"6.18"$'\n'"$(uname -r)" || skip "the kernel sends SYNCFS from Linux 6.18"
    mount_block_device
    fill_volume
    sync --file-system "$MNT"
    assert_filled_on_the_device
}

test_a_block_device_can_be_mounted_again_at_once() {
    mount_block_device
    fill_volume
    for _ in 1 2 3; do
        while_no_mount_is_copied umount "$MNT"
        mount_volume
        remount_volume
    done
    assert_filled
}

total_mib() {
    df --block-size=1M --output=size "$MNT" | tail -n 1
}

# assert_grows COMMAND...: COMMAND makes the target see the larger image.
assert_grows() {
    fill_volume
    assert_match "$(ananke grow "$MNT")" 'already fills its target \(64 MiB\)'
    truncate --size=256M "$SCRATCH/image"
    "$@"
    assert_match "$(ananke grow "$MNT")" 'grown to 256 MiB'
    kill_daemon
    assert test "$(total_mib)" -gt 192
    fallocate --length=16M "$MNT/reserved"
    head -c 80M /dev/zero >"$MNT/large"
    remount_volume
    assert_filled
    assert cmp --bytes=80M /dev/zero "$MNT/large"
}

test_grow_takes_in_a_larger_image() {
    format_volume 64M
    mount_volume
    assert_grows true
}

test_grow_takes_in_a_larger_block_device() {
    mount_block_device
    assert_grows losetup --set-capacity "$IMAGE"
}
