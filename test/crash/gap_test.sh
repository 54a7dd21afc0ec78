#!/bin/bash
# What reaches the disk and when: recovery comes from the p-log, not from syncing everything.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

# marked NAME: prints bytes that no other file has, enough of them to fill blocks of their own.
marked() {
    seq -f "the bytes of $1, line %g" 2000
}

on_disk() {
    grep -qF "the bytes of $1, line 1000" "$IMAGE"
}

# Direct I/O gets past the kernel's cache, which would hide a loss.
is_whole() {
    cmp <(marked "$1") <(dd if="$MNT/$1" iflag=direct bs=1M status=none)
}

# write_two_and_fsync_one [OPTIONS]
write_two_and_fsync_one() {
    format_volume 64M
    mount_volume "commit=3600${1:+,$1}"
    marked other >"$MNT/other"
    marked synced >"$MNT/synced"
    sync "$MNT/synced"
    assert on_disk synced
}

test_fsync_leaves_the_data_of_another_file_unwritten_and_it_survives_a_kill() {
    write_two_and_fsync_one
    assert_fails '' on_disk other
    assert test "$(status_of dirty_bytes)" -ge "$(stat -c %s "$MNT/other")"
    kill_daemon
    assert is_whole other
    assert_fails '' on_disk other
    remount_volume
    assert is_whole other
}

test_without_recovery_only_the_fsynced_file_survives_a_kill() {
    write_two_and_fsync_one recovery=none
    kill_daemon
    assert is_whole synced
    assert_fails EOF is_whole other
}

test_with_fsync_all_an_fsync_writes_every_file() {
    write_two_and_fsync_one fsync=all
    assert on_disk other
}

test_fsync_of_the_root_writes_every_file() {
    write_two_and_fsync_one
    sync "$MNT"
    assert on_disk other
}

test_with_recovery_by_sync_a_write_is_on_disk_when_it_returns() {
    format_volume 64M
    mount_volume commit=3600,recovery=sync
    marked file >"$MNT/file"
    assert on_disk file
}

test_o_sync_and_o_dsync_writes_are_on_disk_when_they_return() {
    local flag
    format_volume 64M
    mount_volume commit=3600,recovery=none
    for flag in sync dsync sync,direct; do
        marked "$flag" | dd of="$MNT/$flag" oflag="$flag" iflag=fullblock bs=64k status=none
        kill_daemon
        assert is_whole "$flag"
    done
}

test_the_commit_timer_runs_out_even_if_no_daemon_lives_that_long() {
    format_volume 64M
    mount_volume commit=2
    storm_start 100
    marked file >"$MNT/file"
    wait_until 20 on_disk file
    storm_stop
}
