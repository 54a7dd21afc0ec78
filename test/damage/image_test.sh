#!/bin/bash
# Real mounts of an image that goes bad.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

# Leaves a mount with the durable file `safe`, whose copy is ./safe.
mount_with_a_safe_file() {
    format_volume
    mount_volume commit=3600
    head -c 1M /dev/urandom >safe
    cp safe "$MNT/safe"
    sync "$MNT/safe"
}

# Leaves `big` written, but with no room for it on the host.
fill_the_host() {
    need_root
    mkdir host
    mount -t tmpfs -o size=6M host host
    IMAGE=$SCRATCH/host/image
    mount_with_a_safe_file
    head -c 7M /dev/urandom >big
    cp big "$MNT/big"
    assert_fails 'Input/output error' sync "$MNT/big"
    assert_fails 'Input/output error' sync "$MNT/big"
}

test_a_full_host_fails_fsync_until_it_has_room() {
    fill_the_host
    kill_daemon
    assert_fails 'Input/output error' sync "$MNT/big"
    dd if="$MNT/big" iflag=direct bs=1M status=none | cmp - big
    mount -o remount,size=64M host
    sync "$MNT/big"
    assert_eq "$(status_of recoveries)" 1
    remount_volume
    cmp big "$MNT/big"
    unmount_volume
}

test_a_full_host_hangs_neither_a_writer_nor_the_unmount() {
    fill_the_host
    assert_fails 'Input/output error' dd if=/dev/zero of="$MNT/endless" bs=1M count=200
    assert_eq "$(status_of recoveries)" 0
    assert_fails 'could not be written' unmount_volume
    assert_fails '' mountpoint "$MNT"
    check_volume
    mount_volume ro
    cmp safe "$MNT/safe"
    unmount_volume
}

test_a_truncated_image_is_refused() {
    mount_with_a_safe_file
    unmount_volume
    truncate -s 100M "$IMAGE"
    assert_fails 'truncated' mount_volume
    truncate -s 256M "$IMAGE"
    mount_volume
    cmp safe "$MNT/safe"
    unmount_volume
}

test_an_image_that_is_truncated_while_mounted_gives_eio() {
    mount_with_a_safe_file
    remount_volume
    stat "$MNT/safe" >/dev/null
    truncate -s 1M "$IMAGE"
    assert_fails 'Input/output error' cat "$MNT/safe"
    assert_eq "$(status_of recoveries)" 0
    unmount_volume || true
    assert_fails '' mountpoint "$MNT"
}

test_a_successor_that_finds_the_image_truncated_leaves_no_caller_waiting() {
    mount_with_a_safe_file
    truncate -s 1M "$IMAGE"
    kill -KILL "$(status_of daemon_pid)"
    assert_fails 'not connected|connection abort|Input/output error' dd if="$MNT/safe" iflag=direct of=/dev/null bs=1M
    unmount_volume || true
    assert_fails '' mountpoint "$MNT"
}

test_a_file_that_is_no_volume_is_refused_and_left_alone() {
    local size
    for size in 0 100 20M; do
        head -c "$size" /dev/urandom >"$IMAGE"
        cp "$IMAGE" before
        assert_fails 'not an Ananke volume' mount_volume
        cmp before "$IMAGE"
    done
}

test_a_flipped_bit_fails_that_file_alone_until_it_is_overwritten() {
    local offset
    mount_with_a_safe_file
    echo 'the only copy of this text' >"$MNT/victim"
    unmount_volume
    offset=$(grep -abom 1 'only copy' "$IMAGE" | cut -d : -f 1)
    printf n | dd of="$IMAGE" bs=1 seek="$offset" conv=notrunc status=none
    mount_volume
    assert_fails 'Input/output error' cat "$MNT/victim"
    cmp safe "$MNT/safe"
    assert test "$(status_of io_errors)" -gt 0
    echo anew >"$MNT/victim"
    remount_volume
    assert_eq "$(cat "$MNT/victim")" anew
    unmount_volume
}
