# shellcheck shell=bash
# What depends on the kernel's version, on the oldest that is supported: FUSE's requests, pidfds and fuseblk.

# shellcheck source=test/nvme/qemu.sh
source "$(dirname "${BASH_SOURCE[0]}")/qemu.sh"

# behaves PROGRAM MODE [BEHAVIOUR]: of the POSIX suite, at its quick size.
behaves() {
    local output
    output=$(guest env ANANKE_SOAK= "ANANKE_POSIX_MODE=$2" ${3:+"CK_RUN_CASE=$3"} "$TOOLS/posix/${1}_test") ||
        fail "$output"
    assert_match "$output" $'(^|\n)pass '
}

# The files stay dirty throughout.
every_process_can_be_replaced() {
    use "${BLOCK[1]}"
    mount_new_volume commit=3600
    guest cp "$BIN/ananke" "$GUEST_MNT/dirty"
    guest ananke restart "$GUEST_MNT"
    inside replace_process supervisor_pid
    inside replace_process standby_pid
    inside kill_daemon
    guest dd "if=$GUEST_MNT/dirty" of=/run/copy iflag=direct bs=1M
    guest cmp /run/copy "$BIN/ananke"
}

# It follows every_process_can_be_replaced.
a_plain_umount_of_a_block_device_waits_for_the_commit() {
    assert_eq "$(guest findmnt -no FSTYPE "$GUEST_MNT")" fuseblk.ananke
    guest umount "$GUEST_MNT"
    cut_power
    export_image 1
    mount_volume
    cmp "$MNT/dirty" "$BIN/ananke"
    unmount_volume
}

test_kernel() {
    local program
    add_namespace 1 512 64M
    boot
    if soaking; then
        for program in "$ROOT"/test/posix/*_test.c; do check behaves "$(basename "$program" _test.c)" crashing; done
        for program in attributes data; do check behaves $program 'writeback, crashing'; done
    else
        check behaves permissions crashing a_change_by_a_user_drops_setuid_and_setgid
    fi
    check every_process_can_be_replaced
    check a_plain_umount_of_a_block_device_waits_for_the_commit
}

if soaking; then
    test_a_newer_kernel() { on_newer_kernel test_kernel; }
fi
