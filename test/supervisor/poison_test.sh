#!/bin/bash
# Crashes that come back: poison requests, and a replay that cannot finish.
# shellcheck source=test/supervisor/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

test_a_request_that_always_crashes_the_daemon_gets_eio_alone() {
    use_faults
    begin
    fault segv request.symlink 1 1
    assert_fails 'Input/output error' ln -s target "$MNT/link"
    assert status_is poisoned_requests 1
    assert_eq "$(current reason)" 'crashed with SIGSEGV'
    assert test "$(fault fired)" -le 5
    fault off
    ln -s target "$MNT/link"
    conclude
}

test_several_poison_requests_at_once_each_get_eio() {
    local i pids=()
    use_faults
    begin
    mkdir "$MNT"/{1..4}
    fault segv request.symlink 1 1
    for i in {1..4}; do
        assert_fails 'Input/output error' ln -s target "$MNT/$i/link" &
        pids+=($!)
    done
    for i in "${pids[@]}"; do wait "$i"; done
    assert status_is poisoned_requests 4
    conclude
}

test_a_request_that_always_hangs_the_daemon_gets_eio() {
    use_faults
    begin watchdog=1
    fault hang request.symlink 1 1
    assert_fails 'Input/output error' ln -s target "$MNT/link"
    assert status_is poisoned_requests 1
    conclude
}

test_a_request_that_crashes_the_daemon_once_succeeds() {
    use_faults
    begin
    fault segv request.symlink
    ln -s target "$MNT/link"
    assert_eq "$(fault fired)" 1
    assert status_is poisoned_requests 0
    conclude
}

test_kills_that_keep_hitting_one_request_are_not_poison() {
    local linker
    use_faults
    begin
    fault kill request.symlink 1 1
    ln -s target "$MNT/link" &
    linker=$!
    wait_until 60 has_fired 20
    fault off
    wait "$linker"
    assert status_is poisoned_requests 0
    conclude
}

test_crash_signals_from_outside_are_not_poison() {
    local linker round
    use_faults
    begin watchdog=0
    fault hang request.symlink 1 1
    ln -s target "$MNT/link" &
    linker=$!
    for round in {1..8}; do
        wait_until 60 has_fired "$round"
        ((round < 8)) || fault off
        kill -SEGV "$(current daemon_pid)"
    done
    wait "$linker"
    assert status_is poisoned_requests 0
    conclude
}

test_a_commit_that_always_crashes_is_retried_slowly_while_the_mount_serves() {
    local began
    use_faults
    format_volume 64M
    mount_volume commit=1
    began=$SECONDS
    fault segv commit.prepared 1 1
    fill_volume
    wait_until 60 has_fired 3
    assert_filled
    sleep 1
    assert test "$(fault fired)" -le $((SECONDS - began + 5)) # a few at once, and then one a second
    fault off
    remount_volume
    assert_filled
}

test_a_replay_that_is_killed_again_and_again_is_never_given_up() {
    use_faults
    begin
    fault kill recover.segment_scanned 1 1
    kill -KILL "$(current daemon_pid)"
    wait_until 60 has_fired 30
    assert status_is state recovering
    fault off
    conclude
}

test_a_replay_that_keeps_crashing_fails_the_mount_loudly_and_saves_the_region() {
    local supervisor dumps
    use_faults
    format_volume 64M
    mkdir "$MNT"
    "$BIN/ananke" mount -f -o "commit=3600,dump_dir=$SCRATCH" "$IMAGE" "$MNT" 2>log &
    supervisor=$!
    wait_until 60 is_mounted
    fill_volume
    sync "$MNT"
    witness_start
    echo 'bytes that were never committed' >"$MNT/late"
    fault segv recover.replayed_entry 1 1
    kill -KILL "$(current daemon_pid)"

    witness_await_error
    assert_ends_in_failure "$supervisor"
    dumps=("$SCRATCH"/ananke-region-*)
    assert_match "$(tail -n 1 log)" "the mount has failed: recovery keeps failing .*SIGSEGV.* saved in ${dumps[0]};"
    assert_eq "$(stat -c %a "${dumps[0]}")" 600
    assert grep -qaF 'bytes that were never committed' "${dumps[0]}"
    assert no_process_is_left
    assert_refused 1 'unmounted, but' ananke umount "$MNT"
    fault off
    check_volume
    mount_volume
    assert_filled
}

test_a_last_commit_that_keeps_crashing_fails_the_unmount() {
    use_faults
    format_volume 64M
    mount_volume "commit=3600,dump_dir=$SCRATCH"
    fill_volume
    sync "$MNT"
    echo late >"$MNT/late"
    fault segv commit.prepared 1 1
    assert_refused 1 'the final commit keeps failing .*SIGSEGV.* saved in' ananke umount "$MNT"
    assert no_process_is_left
    fault off
    check_volume
    mount_volume
    assert_filled
}

# The supervisor keeps trying for a minute.
if soaking; then
    test_callers_are_released_when_no_daemon_can_start() {
        local supervisor daemon standby
        begin watchdog=0
        read -r supervisor daemon standby < <(three_pids)
        kill -STOP "$daemon" "$standby"
        ruin_region "$supervisor"
        kill -KILL "$standby" "$daemon"
        witness_await_error
        wait_until 60 no_process_is_left
        assert_refused 1 'unmounted, but' ananke umount "$MNT"
        check_volume
    }
fi
