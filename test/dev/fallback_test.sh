# shellcheck shell=bash
# A whole volume where io_uring is forbidden, as in many containers.

# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

NOTICE='io_uring is not available \(Operation not permitted\); using pread and pwrite'

# with_notice PROGRAM ARGUMENT...: it must succeed without io_uring, and say so once.
with_notice() {
    "$TOOLS/dev/sandbox_tool" no-io-uring "$BIN/$1" "${@:2}" 2>errors || fail "$1 failed: $(<errors)"
    assert_eq "$(grep -cE "$IMAGE: $NOTICE" errors)" 1 "the number of notices in '$(<errors)'"
}

rings_of_daemon() {
    find "/proc/$(status_of daemon_pid)/fd" -lname '*io_uring*' | wc -l
}

works_without_io_uring() {
    head -c 6M /dev/urandom >wanted
    mkdir "$MNT"
    with_notice mkfs.ananke "$IMAGE"
    with_notice ananke mount "$IMAGE" "$MNT"
    dd if=wanted of="$MNT/synced" bs=1M conv=fsync status=none
    cp wanted "$MNT/dirty"
    kill_daemon
    kill_daemon
    assert_eq "$(rings_of_daemon)" 0 "the number of rings"
    for name in synced dirty; do dd if="$MNT/$name" iflag=direct bs=1M status=none | cmp - wanted; done
    unmount_volume
    with_notice fsck.ananke -n "$IMAGE"

    mount_volume 2>errors
    assert_eq "$(<errors)" '' "the output of a mount with io_uring"
    assert test "$(rings_of_daemon)" -gt 0
    for name in synced dirty; do cmp "$MNT/$name" wanted; done
    unmount_volume
}

test_an_image_works_without_io_uring() {
    truncate -s 64M "$IMAGE"
    works_without_io_uring
}

test_a_block_device_works_without_io_uring() {
    need_root
    truncate -s 64M "$IMAGE"
    IMAGE=$(attach_loop "$IMAGE")
    works_without_io_uring
}
