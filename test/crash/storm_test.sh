#!/bin/bash
# Real programs give the same results while the daemon is killed at random moments.
# shellcheck source=test/crash/programs.sh
source "$(dirname "${BASH_SOURCE[0]}")/programs.sh"

# repeat_under_storm KILLS MEAN_MS PROGRAM...: runs them side by side, again and again, until that many kills.
repeat_under_storm() {
    local wanted=$1 mean_ms=$2 kills=0 program
    shift 2
    while ((kills < wanted)); do
        (cd "$MNT" && rm -rf "$@")
        storm_start "$mean_ms"
        run_together "$@" || fail "one of $* failed"
        storm_stop
        kills=$((kills + KILLS))
        for program in "$@"; do assert result_is_right "$program"; done
    done
    assert_results "$@"
    note "$*: right through $kills kills"
}

# check_program PROGRAM SIZE
check_program() {
    prepare_programs "$(scaled "$2" $(($2 * 10)))" "$1"
    mount_prepared
    repeat_under_storm "$(scaled 5 200)" 100 "$1"
}

test_cp_copies_a_large_tree() { check_program cp 1000; }
test_sort_sorts() { check_program sort 2000; }
test_unzip_unpacks() { check_program unzip 600; }
test_sqlite_commits() { check_program sqlite 1000; }
test_leveldb_loads() { check_program leveldb 400; }

test_three_programs_at_once_see_no_crash() {
    prepare_programs 300 leveldb sort cp
    mount_prepared
    repeat_under_storm "$(scaled 30 300)" 20 leveldb sort cp
}

check_all_with() {
    prepare_programs "$(scaled 100 2000)" "${PROGRAMS[@]}"
    mount_prepared "$1"
    repeat_under_storm "$(scaled 10 300)" 40 "${PROGRAMS[@]}"
}

test_all_programs_see_no_crash_with_one_worker() { check_all_with workers=1; }
test_all_programs_see_no_crash_with_writeback() { check_all_with writeback; }
test_all_programs_see_no_crash_with_recovery_by_sync() { check_all_with recovery=sync; }

test_without_recovery_the_same_check_reports_the_loss() {
    local status=0
    prepare_programs 200 cp
    mount_prepared recovery=none,commit=3600
    storm_start 100
    run_program cp 2>/dev/null || status=$?
    storm_stop
    kill_daemon # in case the copy outran the storm
    classify cp "$status"
    assert_match "$CLASS" _BAD
}
