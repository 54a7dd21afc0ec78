#!/bin/bash
# The watchdog replaces a daemon that hangs, and no other.
# shellcheck source=test/supervisor/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

assert_replaced_as_hung() {
    wait_until 60 status_is recoveries 1
    assert_match "$(current reason)" 'hung for 1 s'
}

test_a_stopped_daemon_is_replaced_also_by_a_new_supervisor() {
    begin watchdog=1
    kill -STOP "$(current daemon_pid)"
    assert_replaced_as_hung
    wait_until 60 is_protected
    kill -KILL "$(shown supervisor_pid)"
    wait_until 60 status_is supervisors_replaced 1
    kill -STOP "$(current daemon_pid)"
    wait_until 60 status_is recoveries 2
    conclude
}

test_a_daemon_that_is_stuck_with_its_locks_held_is_replaced() {
    use_faults
    begin watchdog=1
    fault hang plog.primary_written
    assert_replaced_as_hung
    conclude
}

test_one_stuck_worker_is_noticed_while_the_others_get_on() {
    use_faults
    begin watchdog=1
    fault hang request.symlink
    ln -s target "$MNT/link"
    assert_replaced_as_hung
    conclude
}

test_a_stuck_commit_is_noticed_although_nobody_waits_and_the_device_is_busy() {
    use_faults
    format_volume 64M
    mount_volume watchdog=1,commit=1
    head -c 1M /dev/urandom >"$MNT/read"
    sync "$MNT"
    while dd if="$MNT/read" of=/dev/null iflag=direct bs=1M status=none; do sleep 0.05; done &
    fault hang commit.record_written
    echo unsynced >"$MNT/file"
    assert_replaced_as_hung
    wait_until 60 status_is dirty_bytes 0
    assert kill $!
}

test_a_successor_that_hangs_in_replay_is_replaced() {
    use_faults
    begin watchdog=1
    fault hang recover.segment_scanned
    kill_daemon
    assert_eq "$(current attempts)" 2
    conclude
}

test_a_stopped_standby_is_replaced() {
    local standby
    begin watchdog=1
    read -r _ _ standby < <(three_pids)
    kill -STOP "$standby"
    wait_until 60 is_replaced standby "$standby"
    conclude
}

test_status_answers_while_the_daemon_hangs_and_says_so() {
    local daemon
    begin
    assert status_is watchdog_seconds 10
    daemon=$(current daemon_pid)
    kill -STOP "$daemon"
    wait_until 60 status_is state unresponsive
    assert_match "$(ananke status "$MNT")" "unresponsive.*daemon $daemon,"
    kill -CONT "$daemon"
    assert status_is recoveries 0
    conclude
}

test_an_idle_mount_and_a_suspended_machine_are_not_hangs() {
    local pids
    format_volume 64M
    mount_volume watchdog=1
    read -ra pids < <(three_pids)
    sleep 1.5
    witness_start
    kill -STOP "${pids[@]}"
    sleep 1.5
    kill -CONT "${pids[@]}"
    assert_progress
    assert_eq "$(three_pids)" "${pids[*]}" "the set of processes"
    conclude
}

test_a_slow_device_and_a_long_fsync_are_not_hangs() {
    local syncer
    use_stoppable_disk
    begin watchdog=1
    kill -STOP "$DISK_PID"
    sync "$MNT" &
    syncer=$!
    sleep 2.5
    assert kill -0 "$syncer"
    kill -CONT "$DISK_PID"
    wait "$syncer"
    assert status_is recoveries 0
    witness_stop
    unmount_volume
    assert_all_is_on_disk
}
