#!/bin/bash
# The live upgrade.
# shellcheck source=test/supervisor/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# install_daemon FILE: as a package manager does it, by a rename.
install_daemon() {
    cp "$1" "$BIN/ananked.new"
    mv "$BIN/ananked.new" "$BIN/ananked"
}

# runs_installed ROLE
runs_installed() {
    [[ /proc/$(current "$1_pid")/exe -ef $BIN/ananked ]]
}

# assert_restart_fails REGEX: and leaves the same daemon serving, still protected.
assert_restart_fails() {
    local daemon
    daemon=$(current daemon_pid)
    assert_refused 1 "$1" ananke restart "$MNT"
    assert status_is daemon_pid "$daemon"
    assert status_is restarts 0
    assert_progress
}

test_restart_hands_open_files_and_dirty_data_to_the_new_binary() {
    install_programs
    begin
    install_daemon "$ROOT/build/faults/ananked"
    assert_fails '' runs_installed daemon
    ananke restart "$MNT"
    assert runs_installed daemon
    assert_eq "$(current reason)" restart
    assert test $(($(current acted) + $(current modified))) -gt 0 # right after an fsync, all are modified
    wait_until 60 is_protected
    assert runs_installed standby
    kill_daemon
    kill_daemon
    assert runs_installed daemon
    conclude
}

test_restart_loses_nothing_even_without_a_plog() {
    format_volume 64M
    mount_volume commit=3600,recovery=none
    fill_volume
    ananke restart "$MNT"
    remount_volume
    assert_filled
}

test_a_binary_that_cannot_start_leaves_the_old_daemon_serving() {
    install_programs
    begin
    rm "$BIN/ananked"
    assert_restart_fails 'No such file'
    install -m 755 /dev/null "$BIN/ananked"
    assert_restart_fails 'Exec format error'
    install_daemon /bin/false
    assert_restart_fails 'exited with status 1'
    head -c 20000 "$ROOT/build/ananked" >truncated
    chmod +x truncated
    install_daemon truncated
    assert_restart_fails 'SIG|exited|Exec format error|Bad address'
    install_daemon "$ROOT/build/ananked"
    conclude
}

test_a_binary_that_cannot_read_the_region_leaves_the_old_daemon_serving() {
    local region replica
    begin
    region=$(region_of "$(current supervisor_pid)")
    replica=$(($(stat -Lc %s "$region") - 4096))
    # The version is the second word of each copy of the layout.
    poke "$region" 7 '\x01'
    poke "$region" $((replica + 7)) '\x01'
    assert_restart_fails 'it is of version [0-9]+ and this program reads version'
    poke "$region" 7 '\x00'
    poke "$region" $((replica + 7)) '\x00'
    conclude
}

test_a_binary_that_crashes_in_replay_is_given_up_for_the_old_one() {
    install_programs
    export ANANKE_FAULT_FILE=$SCRATCH/faults
    begin
    install_daemon "$ROOT/build/faults/ananked"
    fault segv recover.segment_scanned 1 1
    assert_refused 1 'crashed with SIGSEGV' ananke restart "$MNT"
    assert_progress
    assert_fails '' runs_installed daemon
    fault off
    conclude
}

test_replacing_the_binaries_without_a_restart_does_not_break_recovery() {
    local supervisor
    install_programs
    begin
    rm -r "$BIN"
    mkdir "$BIN"
    cp /bin/false "$BIN/ananked"
    cp /bin/false "$BIN/ananke"
    BIN=$ROOT/build
    kill_daemon
    read -r supervisor _ < <(three_pids)
    kill -KILL "$supervisor"
    wait_until 60 is_replaced supervisor "$supervisor"
    kill_daemon
    kill_daemon
    conclude
}

test_overlapping_restarts_leave_exactly_one_daemon() {
    local pid pids=()
    begin
    for _ in {1..8}; do
        ananke restart "$MNT" &
        pids+=($!)
        sleep "0.0$((RANDOM % 3))"
    done
    for pid in "${pids[@]}"; do wait "$pid"; done
    assert test "$(current restarts)" -ge 1
    conclude
}

test_restarts_in_a_kill_storm_do_no_harm() {
    local round
    begin
    storm_start 30
    for ((round = $(scaled 10 500); round > 0; round--)); do
        ananke restart "$MNT" 2>error || assert_match "$(<error)" 'killed by SIGKILL'
    done
    storm_stop
    conclude
}
