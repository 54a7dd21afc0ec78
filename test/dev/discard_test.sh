# shellcheck shell=bash
# The `discard` option on real mounts. A loop device passes discards on as holes in its file.

# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

BACKING=$IMAGE

stored_mib() {
    echo $(($(stat -c %b "$BACKING") / 2048))
}

stores_at_most() {
    (($(stored_mib) <= $1))
}

# fill NAME: a durable file of 16 MiB, and a copy to compare it with.
fill() {
    head -c 16M /dev/urandom >"$1"
    dd if="$1" of="$MNT/$1" bs=1M conv=fsync status=none
}

# shrinks_after COMMAND...: it frees one such file's blocks.
shrinks_after() {
    local full
    full=$(stored_mib)
    "$@"
    wait_until 30 commit_and stores_at_most $((full - 14))
}

# The kernel may forget a removed file only after the first commit.
commit_and() {
    sync "$MNT"
    "$@"
}

gives_space_back() {
    mount_volume discard
    fill removed
    fill kept
    fill cut
    fill punched
    shrinks_after rm "$MNT/removed"
    shrinks_after truncate -s 5000 "$MNT/cut"
    kill_daemon
    shrinks_after fallocate --punch-hole -o 5000 -l 15M "$MNT/punched"
    truncate -s 5000 cut
    fallocate --punch-hole -o 5000 -l 15M punched
    remount_volume
    for name in kept cut punched; do cmp "$name" "$MNT/$name"; done
    unmount_volume
}

test_an_image_gets_holes() {
    format_volume
    gives_space_back
}

test_a_block_device_gets_discards() {
    need_root
    format_volume
    IMAGE=$(attach_loop "$BACKING")
    gives_space_back
}

test_nothing_is_discarded_by_default() {
    format_volume
    mount_volume
    fill removed
    rm "$MNT/removed"
    unmount_volume
    assert test "$(stored_mib)" -ge 16
}

test_a_removed_file_that_is_open_keeps_its_blocks() {
    format_volume
    mount_volume discard
    fill open
    exec 3<"$MNT/open"
    rm "$MNT/open"
    sync "$MNT"
    kill_daemon
    dd if=/dev/fd/3 iflag=direct bs=1M status=none | cmp - open
    shrinks_after eval 'exec 3<&-'
    unmount_volume
}

# The volume is small, so that freed blocks are soon used again: a late discard would hit new data.
test_discards_never_hit_live_data() {
    local lane lanes=()
    format_volume 64M
    mount_volume discard
    storm_start 50
    for lane in 1 2 3; do
        rewrite "$lane" &
        lanes+=($!)
    done
    for lane in "${lanes[@]}"; do wait "$lane"; done
    storm_stop
    remount_volume
    for lane in 1 2 3; do cmp "$lane" "$MNT/$lane"; done
    unmount_volume
}

rewrite() {
    local round
    for ((round = 0; round < $(scaled 15 1000); round++)); do
        head -c 4M /dev/urandom >"$1"
        dd if="$1" of="$MNT/$1" bs=1M conv=notrunc,fsync status=none
        dd if="$MNT/$1" iflag=direct bs=1M status=none | cmp - "$1"
    done
}

# ramfs can punch no holes.
test_a_target_that_cannot_discard_still_works() {
    need_root
    mkdir ramfs
    mount -t ramfs ramfs ramfs
    IMAGE=$SCRATCH/ramfs/image
    format_volume 64M
    mount_volume discard
    fill removed
    rm "$MNT/removed"
    fill kept
    remount_volume
    cmp kept "$MNT/kept"
    unmount_volume
}
