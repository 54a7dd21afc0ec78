#!/bin/bash
# Each common mistake gets one line, with the cause and the remedy, and leaves nothing behind.
# shellcheck source=test/mount/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# assert_no_mount STATUS REGEX ARGUMENT...
assert_no_mount() {
    mkdir -p "$MNT"
    assert_refused "$1" "$2" ananke mount "${@:3}"
    assert_fails '' is_mounted
    assert no_process_is_left
}

test_every_program_has_help_and_a_version() {
    local program
    for program in ananke mount.ananke ananked mkfs.ananke fsck.ananke; do
        assert_match "$("$BIN/$program" --help)" "^Usage: $program "
        assert_match "$("$BIN/$program" --version)" "^$program [0-9]+\.[0-9]+"
    done
    assert_fails 'not run by hand' "$BIN/ananked"
}

test_a_wrong_command_line() {
    assert_refused 2 'no command' ananke
    assert_refused 2 'unmount: unknown command' ananke unmount "$MNT"
    assert_refused 2 'takes TARGET and DIR' ananke mount "$IMAGE"
    assert_refused 2 'takes one DIR' ananke umount
    assert_refused 2 '--json: unknown flag' ananke mount --json "$IMAGE" "$MNT"
    assert_refused 2 '-x: unknown flag' ananke status -x
    assert_refused 2 ' -x: unknown flag' ananke mount --foreground -xf "$IMAGE" "$MNT"
    assert_refused 2 '--options: unknown flag' ananke umount --options ro "$MNT"
    assert_refused 2 '-o: needs a value' ananke mount "$IMAGE" "$MNT" -o
}

test_an_unknown_option_or_a_bad_value() {
    local option
    format_volume 64M
    assert_no_mount 2 "unknown mount option 'comit=5'" -o ro,comit=5 "$IMAGE" "$MNT"
    for option in commit=0 commit=-1 commit=1x workers=0 workers=65 watchdog= plog_size=1K dirty_size=1T \
        cache_size=lots poll=1.5 recovery=maybe fsync=none writeback=yes dump_dir=relative; do
        assert_refused 2 "'$option': bad value; give " ananke mount -o "$option" "$IMAGE" "$MNT"
    done
}

test_a_wrong_path() {
    format_volume 64M
    assert_no_mount 1 'missing: No such file.*mkfs.ananke' missing "$MNT"
    assert_no_mount 1 'missing: No such file.*create the mount point' "$IMAGE" missing
    assert_no_mount 1 'not a directory; give the target first' "$MNT" "$IMAGE"
    assert_no_mount 1 'is a directory' "$SCRATCH" "$MNT"
    assert_no_mount 1 'new\\nline: No such file' $'new\nline' "$MNT"
}

test_a_target_that_is_not_a_volume() {
    head -c 16M /dev/urandom >"$IMAGE"
    cp "$IMAGE" before
    assert_no_mount 1 'image: .*not an Ananke volume' "$IMAGE" "$MNT"
    assert_no_mount 1 'image: .*not an Ananke volume' -f "$IMAGE" "$MNT"
    assert cmp "$IMAGE" before
    mv "$IMAGE" $'new\nline'
    assert_no_mount 1 'not an Ananke volume' $'new\nline' "$MNT"
}

test_a_target_that_is_too_small() {
    assert_refused 2 'small' "$BIN/mkfs.ananke" --size 1M "$IMAGE"
    : >empty
    assert_no_mount 1 'empty: ' empty "$MNT"
    format_volume 64M
    truncate --size=32M "$IMAGE"
    assert_no_mount 1 'image: .*(truncated|smaller|cut)' "$IMAGE" "$MNT"
}

test_a_volume_of_a_newer_format() {
    format_volume 64M
    "$TOOLS/mount/newer_tool" "$IMAGE"
    assert_no_mount 1 'image: .*(newer|upgrade)' "$IMAGE" "$MNT"
}

test_a_missing_daemon() {
    install_programs
    format_volume 64M
    rm "$BIN/ananked"
    assert_no_mount 1 'ananked: No such file' "$IMAGE" "$MNT"
}

test_a_second_mount() {
    format_volume 64M
    mount_volume
    fill_volume
    mkdir second
    ln -s image link
    assert_refused 1 "already mounted on $MNT" ananke mount "$IMAGE" second
    assert_refused 1 "already mounted on $MNT" ananke mount -o ro link second
    assert_refused 1 "already mounted on $MNT" "$BIN/mkfs.ananke" -f "$IMAGE"
    assert_refused 8 "already mounted on $MNT" "$BIN/fsck.ananke" -y "$IMAGE"
    IMAGE=$SCRATCH/other format_volume 64M
    assert_refused 1 'already mounted there' ananke mount other "$MNT"
    remount_volume
    assert_filled
}

test_of_several_mounts_at_once_one_wins() {
    local i pids=() wins=0
    format_volume 64M
    for i in 1 2 3 4; do
        mkdir "$i"
        ananke mount "$IMAGE" "$i" &
        pids+=($!)
    done
    for i in "${pids[@]}"; do
        if wait "$i"; then ((++wins)); fi
    done
    assert_eq "$wins" 1 "the number of mounts"
}

test_a_busy_mount_goes_on_serving() {
    format_volume 64M
    mount_volume
    exec 7>"$MNT/open"
    assert_refused 1 'the mount is busy' ananke umount "$MNT"
    kill_daemon
    echo still >&7
    exec 7>&-
    remount_volume
    assert_eq "$(<"$MNT/open")" still
}

test_a_path_that_is_not_the_mount() {
    local command
    for command in umount status restart plog grow; do
        assert_refused 1 'not an Ananke mount' ananke "$command" "$SCRATCH"
        assert_refused 1 'No such file' ananke "$command" missing
    done
    format_volume 64M
    mount_volume
    mkdir "$MNT/inside"
    assert_refused 1 "not a mount point; the mount is at $MNT" ananke umount "$MNT/inside"
}
