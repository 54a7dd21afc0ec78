#!/bin/bash
# The end of a mount: unmounting, signals, and what is reported.
# shellcheck source=test/supervisor/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

assert_ended_with_nothing_lost() {
    witness_await_error
    wait_until 60 no_process_is_left
    assert_fails '' is_mounted
    assert_all_is_on_disk
}

test_sigterm_to_the_supervisor_commits_and_unmounts() {
    local supervisor
    format_volume 64M
    mkdir "$MNT"
    "$BIN/ananke" mount -f -o commit=3600 "$IMAGE" "$MNT" &
    supervisor=$!
    wait_until 60 is_mounted
    witness_start
    witness_stop
    kill -TERM "$supervisor"
    wait "$supervisor"
    assert_fails '' is_mounted
    assert no_process_is_left
    assert_all_is_on_disk
}

# As systemd does it.
signal_all_three() {
    local pids
    read -ra pids < <(three_pids)
    kill -STOP "${pids[@]}"
    kill -TERM "${pids[@]}"
    kill -CONT "${pids[@]}"
}

test_sigterm_to_all_three_loses_nothing_on_a_busy_mount() {
    begin
    signal_all_three
    assert_ended_with_nothing_lost
}

test_sigterm_to_all_three_loses_nothing_on_a_busy_block_device() {
    need_root
    format_volume 64M
    IMAGE=$(attach_loop "$IMAGE")
    mount_volume commit=3600
    witness_start
    signal_all_three
    assert_ended_with_nothing_lost
}

# That is how systemd stops a mount unit.
test_sigterm_to_all_three_right_after_a_plain_umount_loses_nothing() {
    local pids
    need_root
    begin
    witness_stop
    read -ra pids < <(three_pids)
    kill -STOP "${pids[@]}"
    umount -c "$MNT"
    kill -TERM "${pids[@]}"
    kill -CONT "${pids[@]}"
    wait_until 60 no_process_is_left
    assert_all_is_on_disk
}

test_sigterm_writes_out_what_the_kernel_caches_for_an_open_file() {
    format_volume 64M
    mount_volume commit=3600,writeback
    head -c 8M /dev/urandom >data
    # Any close would write the file out, so its writer stays.
    mkfifo pipe
    dd if=pipe of="$MNT/data" bs=64k status=none 2>/dev/null &
    exec 7>pipe
    cat data >&7
    wait_until 60 has_written $! $((8 << 20))
    signal_all_three
    wait_until 60 no_process_is_left
    mount_volume
    assert cmp data "$MNT/data"
}

# has_written PID BYTES
has_written() {
    grep -qx "wchar: $2" "/proc/$1/io"
}

test_a_mount_or_fsck_right_after_a_plain_unmount_finds_everything() {
    format_volume 64M
    mount_volume commit=3600
    fill_volume
    while_no_mount_is_copied fusermount3 -u "$MNT"
    mount_volume commit=3600
    assert_filled
    witness_start
    witness_stop
    while_no_mount_is_copied umount "$MNT"
    assert_all_is_on_disk
    wait_until 60 no_process_is_left
}

test_fsck_waits_for_a_last_commit_however_slow() {
    local daemon checker
    need_root
    begin watchdog=0
    witness_stop
    daemon=$(current daemon_pid)
    kill -STOP "$daemon"
    while_no_mount_is_copied umount -c "$MNT"
    check_volume &
    checker=$!
    sleep "$(scaled 1 8)" # a holder that is not known to be leaving is waited for 5 s
    assert kill -0 "$checker"
    kill -CONT "$daemon"
    wait "$checker"
    assert_all_is_on_disk
}

test_umount_succeeds_when_the_daemon_dies_in_the_last_commit() {
    local action
    use_faults
    for action in kill segv; do
        begin
        witness_stop
        fault "$action" 'commit.*'
        unmount_volume
        assert no_process_is_left
        assert_all_is_on_disk
    done
    assert_eq "$(fault fired)" 2
}

test_umount_succeeds_when_the_supervisor_dies_in_the_last_commit() {
    local supervisor daemon unmounter
    use_faults
    begin
    witness_stop
    read -r supervisor daemon _ < <(three_pids)
    fault hang 'commit.*'
    unmount_volume &
    unmounter=$!
    wait_until 60 has_fired 1
    kill -KILL "$supervisor" "$daemon"
    wait "$unmounter"
    wait_until 60 no_process_is_left
    assert_all_is_on_disk
}

test_umount_fails_when_the_device_does_not_take_the_last_commit() {
    use_stoppable_disk
    format_volume 64M
    mount_volume commit=3600
    assert_fails 'No space' dd if=/dev/zero of="$SCRATCH/disk/filler" bs=1M status=none
    head -c 4M /dev/urandom >"$MNT/late"
    assert_refused 1 'unmounted, but not everything is on disk' ananke umount "$MNT"
    assert_fails '' is_mounted
}

test_umount_and_status_report_a_lost_log() {
    local daemon region
    format_volume 64M
    mount_volume commit=3600,workers=1,plog_size=512K,dirty_size=4M
    fill_volume
    sync "$MNT"
    echo late >"$MNT/late"
    daemon=$(current daemon_pid)
    region=$(region_of "$daemon")
    kill -STOP "$daemon"
    # All from the slot to the end of the replica.
    dd if=/dev/zero of="$region" bs=64K seek=16 count=$((16 * 6)) conv=notrunc status=none
    kill_daemon
    assert status_is log_lost true
    assert_match "$(ananke status "$MNT")" 'the p-log was lost'
    assert_refused 1 'unmounted, but' ananke umount "$MNT"
    check_volume
    mount_volume
    assert_filled
}

test_umount_commits_but_fails_while_a_bind_mount_remains() {
    isolate
    begin
    witness_stop
    mkdir bound
    mount --bind "$MNT" bound
    assert_refused 1 'unmounted and committed, but the volume is still mounted elsewhere' ananke umount "$MNT"
    ananke umount bound
    assert_all_is_on_disk
}
