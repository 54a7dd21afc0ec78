#!/bin/bash
# Any of a mount's processes may die.
# shellcheck source=test/supervisor/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

test_the_workload_notices_a_loss() {
    begin recovery=none
    kill_daemon
    witness_await_error
    remount_volume
    assert_fails 'round' witness_verify
}

test_the_standby_succeeds_the_daemon() {
    local signal standby
    begin
    for signal in KILL SEGV ABRT TERM; do
        read -r _ _ standby < <(three_pids)
        kill_daemon "$signal"
        assert_eq "$(current daemon_pid)" "$standby" "the daemon"
        assert_eq "$(current reason)" "killed by SIG$signal"
        assert_eq "$(current fault)" false
        assert_progress
    done
    assert status_is recoveries 4
    conclude
}

test_a_dead_standby_is_replaced() {
    local daemon standby
    begin
    read -r _ daemon standby < <(three_pids)
    kill -KILL "$standby"
    wait_until 60 is_replaced standby "$standby"
    assert status_is daemon_pid "$daemon"
    assert status_is recoveries 0
    kill_daemon
    conclude
}

test_a_daemon_is_started_when_there_is_no_standby() {
    local supervisor daemon standby
    begin
    read -r supervisor daemon standby < <(three_pids)
    kill -STOP "$supervisor"
    kill -KILL "$standby" "$daemon"
    kill -CONT "$supervisor"
    wait_until 60 is_replaced daemon "$daemon"
    conclude
}

test_a_dead_supervisor_is_replaced_and_remembers() {
    local supervisor daemon
    begin
    kill_daemon
    for _ in 1 2; do
        read -r supervisor daemon _ < <(three_pids)
        kill -KILL "$supervisor"
        wait_until 60 is_replaced supervisor "$supervisor"
        assert_progress
        assert status_is daemon_pid "$daemon"
    done
    assert status_is supervisors_replaced 2
    assert status_is recoveries 1
    kill_daemon
    ananke restart "$MNT"
    conclude
}

test_any_one_survivor_restores_the_other_two() {
    local survivor pids victims
    begin
    for survivor in 0 1 2; do
        read -ra pids < <(three_pids)
        victims=("${pids[@]:0:survivor}" "${pids[@]:survivor+1}")
        kill -STOP "${victims[@]}"
        kill -KILL "${victims[@]}"
        assert_progress
    done
    conclude
}

# Deaths fall into each other's repairs, and into restarts. Only a supervisor is given time to settle in.
test_random_deaths_of_all_three_go_unnoticed() {
    local round role pid living killed=' null ' supervisor_may_die=true
    begin
    for ((round = $(scaled 40 3000); round > 0; round--)); do
        if is_protected; then supervisor_may_die=true; fi
        living=()
        for role in supervisor daemon standby; do
            pid=$(shown "${role}_pid")
            [[ $killed == *" $pid "* ]] || living+=("$pid")
        done
        pid=${living[RANDOM % ${#living[@]}]}
        if [[ $pid == "$(shown supervisor_pid)" ]]; then
            if ((${#living[@]} == 1)) || ! $supervisor_may_die; then continue; fi
            supervisor_may_die=false
        fi
        kill -KILL "$pid" 2>/dev/null || true
        killed=" null $pid ${killed:6:100}"
        if ((RANDOM % 8 == 0)); then ananke restart "$MNT" 2>/dev/null & fi
        sleep "0.0$((RANDOM % 3))"
    done
    for pid in $(jobs -p); do [[ $pid == "$witness_pid" ]] || wait "$pid" || true; done
    conclude
}

test_when_all_three_die_callers_get_errors_and_the_last_commit_stands() {
    local pids
    format_volume 64M
    mount_volume
    fill_volume
    sync "$MNT"
    witness_start
    read -ra pids < <(three_pids)
    kill -STOP "${pids[@]}"
    kill -KILL "${pids[@]}"
    witness_await_error
    assert_refused 1 'no supervisor' ananke status "$MNT"
    assert_refused 1 'unmounted, but .* may be lost' ananke umount "$MNT"
    mount_volume
    assert_filled
    remount_volume
}

test_recovery_does_not_depend_on_the_name_of_the_image() {
    mkdir "$MNT"
    IMAGE=$MNT/covered
    format_volume 64M
    ln "$IMAGE" "$SCRATCH/image"
    ln "$IMAGE" "$SCRATCH/deleted"
    for IMAGE in "$MNT/covered" "$SCRATCH/deleted"; do
        mount_volume
        rm -rf "$MNT/work"
        [[ $IMAGE != */deleted ]] || rm "$IMAGE"
        witness_start
        for _ in 1 2 3; do kill_daemon; done
        IMAGE=$SCRATCH/image
        conclude
    done
}
