#!/bin/bash
# What an operator sees: status, the p-log listing and the log.
# shellcheck source=test/supervisor/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

test_json_describes_the_mount_and_its_recoveries() {
    local pids
    begin
    kill_daemon
    read -ra pids < <(three_pids)
    assert_eq "$(ps -o comm= -p "${pids[0]}") $(ps -o comm= -p "${pids[1]}") $(ps -o comm= -p "${pids[2]}")" \
        'ananke ananked ananked'
    ananke status --json "$MNT" >status.json
    # shellcheck disable=SC2016 # these variables are jq's
    assert jq -e --arg dir "$MNT" --arg target "$IMAGE" '
        .dir == $dir and .target == $target and .backend == "file" and .recoveries == 1 and
        .plog_bytes > 0 and .plog_bytes <= .plog_limit_bytes and
        .dirty_bytes > 0 and .dirty_bytes <= .dirty_limit_bytes and
        .free_bytes > 0 and .free_bytes < .total_bytes and
        .last_recovery_ms > 0 and .last_recovery_ms == .recent_recoveries[0].pause_ms and
        (.recent_recoveries[0] | .signal == 9 and (now - (.time | fromdate) | fabs) < 600 and
            .acted >= 0 and .modified >= 0 and .acted + .modified > 0)' status.json
    assert_match "$(ananke status "$MNT/work")" \
        "supervisor ${pids[0]}, daemon ${pids[1]}, standby ${pids[2]}.*killed by SIGKILL: paused [0-9.]+ ms; [0-9]+ acted on"
    assert_eq "$(ananke status --json "$IMAGE" | jq -r .dir)" "$MNT"
    conclude
}

test_every_json_key_is_documented() {
    local key
    format_volume 64M
    mount_volume
    kill_daemon
    for key in $(ananke status --json "$MNT" | jq -r 'keys[], (.recent_recoveries[0] | keys[])'); do
        assert grep -qF "\`$key\`" "$ROOT/docs/operations.md"
    done
}

test_with_no_dir_status_lists_every_mount() {
    local name
    isolate
    assert_eq "$(ananke status)" 'No Ananke volume is mounted.'
    assert_eq "$(ananke status --json | jq -c .)" '[]'
    for name in one two; do
        IMAGE=$SCRATCH/$name.image MNT=$SCRATCH/$name
        format_volume 64M
        mount_volume
    done
    assert_eq "$(ananke status --json | jq -r '.[].dir' | xargs)" "$SCRATCH/one $SCRATCH/two"
    assert_match "$(ananke status)" "/one: serving.*/two: serving"
}

test_plog_lists_live_entries_with_verdicts_and_escaped_names() {
    format_volume 64M
    mount_volume commit=3600
    echo unsynced >"$MNT/first"
    echo synced >"$MNT/second"
    sync "$MNT/second"
    mkdir "$MNT/"$'new\nline\e[31m'
    ananke plog "$MNT" >listing
    cat listing
    assert grep -qEi ' write +2 +modify +metadata,content +content .* length=9 ' listing
    assert grep -qEi ' write +3 +ignore +metadata,content +- .* length=7 ' listing
    assert grep -qEi ' create +4 +act .* name=new\\nline\\x1b\[31m$' listing
    assert_fails '' grep -q $'\e' listing
    sync "$MNT"
    ananke plog "$MNT" >listing
    assert_fails '' grep -i write listing
}

test_each_recovery_logs_one_escaped_line_to_stderr_in_the_foreground() {
    MNT=$SCRATCH/$'odd\n\e[1m'
    format_volume 64M
    mkdir "$MNT"
    "$BIN/ananke" mount -f "$IMAGE" "$MNT" 2>log &
    wait_until 60 is_protected 2>/dev/null
    kill_daemon
    kill_daemon
    ananke status "$MNT" >status.text
    unmount_volume
    wait $!
    assert_eq "$(grep -cE 'odd\\n\\x1b\[1m: recovered in [0-9.]+ ms \(killed by SIGKILL\)' log)" 2
    assert_eq "$(wc -l <log)" 2 "the number of lines"
    assert grep -qF 'odd\n\x1b[1m: serving' status.text
}

test_a_recovery_is_logged_to_syslog_and_does_not_wait_for_it() {
    local logger
    isolate
    overlay /run
    busybox syslogd -n -O "$SCRATCH/syslog" &
    logger=$!
    wait_until 60 test -S /dev/log
    format_volume 64M
    mount_volume
    kill_daemon
    wait_until 60 grep -qE "daemon.notice ananke\[[0-9]+\]: $MNT: recovered in" syslog

    kill -STOP "$logger"
    assert_fails '' timeout 0.5 sh -c 'yes | logger'
    kill_daemon
    kill_daemon
}

test_a_successor_names_the_target_as_the_user_knows_it() {
    format_volume 64M
    mount_volume ro
    kill_daemon
    assert_refused 1 "^ananke: $IMAGE: the mount is read-only" ananke grow "$MNT"
}

test_a_supervisor_and_its_heir_survive_any_bytes_in_the_region() {
    local supervisor daemon standby
    format_volume 64M
    mount_volume watchdog=0
    read -r supervisor daemon standby < <(three_pids)
    kill -STOP "$daemon" "$standby"
    ruin_region "$supervisor"
    assert status_is supervisor_pid "$supervisor"
    assert_match "$(ananke status "$MNT")" "supervisor $supervisor,"

    kill -CONT "$standby"
    kill -KILL "$supervisor"
    wait_until 60 is_replaced supervisor "$supervisor"
    assert status_is daemon_pid "$daemon"
}
