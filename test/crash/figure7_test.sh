#!/bin/bash
# The paper's Figure 7: five programs, crashed during and after their requests, with and without background commits.
# shellcheck source=test/crash/programs.sh
source "$(dirname "${BASH_SOURCE[0]}")/programs.sh"

# A request has been read but not run; has been run and logged but not answered; has been answered.
MOMENTS=(request.read request.replying request.replied)

# A small region is reclaimed many times in a run, and each of the many daemons starts sooner.
OPTIONS=commit=3600,dirty_size=4M,plog_size=512K

# A soak crashes at every request of these sizes, which comes to over 30,000 crashes. A sample takes a few.
declare -A SOAK_SIZES=([sort]=600 [cp]=150 [unzip]=100 [sqlite]=400 [leveldb]=100)
SAMPLE_CRASHES=8

# A commit of everything, several times a second. The daemon's own timer would run out too seldom.
commit_seconds=$(scaled 0.02 0.3)
commit_in_background() {
    until [[ -e $SCRATCH/stop ]]; do
        sync "$MNT"
        sleep "$commit_seconds"
    done
}

# run_once PROGRAM RECOVERY with|without POINT FIRST PERIOD: sets $CLASS, and $CRASHES to the number of recoveries.
run_once() {
    local status=0 committer=''
    mount_prepared "$OPTIONS,recovery=$2"
    rm -f "$SCRATCH/stop"
    if [[ $3 == with ]]; then
        commit_in_background &
        committer=$!
    fi
    fault kill "${@:4}"
    run_program "$1" || status=$?
    fault off
    touch "$SCRATCH/stop"
    [[ -z $committer ]] || wait "$committer" || fail "a commit failed"
    stat -f "$MNT" >/dev/null # waits for a daemon
    CRASHES=$(status_of recoveries)
    classify "$1" "$status"
}

# prepare PROGRAM: sets $REQUESTS to the number that it makes when nothing crashes.
prepare() {
    local before
    use_faults
    prepare_programs "$(scaled 60 "${SOAK_SIZES[$1]}")" "$1"
    mount_prepared "$OPTIONS"
    before=$(fault_arrivals request.read)
    run_program "$1"
    REQUESTS=$(($(fault_arrivals request.read) - before))
    unmount_volume
}

# crash_often PROGRAM with|without POINT: in a soak, at every request; otherwise at an evenly spread sample.
crash_often() {
    local period
    period=$(scaled $((REQUESTS / SAMPLE_CRASHES / 2 + 1)) 1)
    # A request that dies before its answer comes back to this point, and must then get past it.
    [[ $3 != request.replying ]] || period=$((period + 1))
    run_once "$1" plog "$2" "$3" "$(scaled $((1 + RANDOM % period)) 1)" "$period"
    assert_eq "$CLASS" S_OK "the class of $1, $2 commits, crashed at $3,"
    assert test "$CRASHES" -ge "$(scaled "$SAMPLE_CRASHES" $((REQUESTS / 2)))"
    if soaking; then note "$1 ($REQUESTS requests), $2 commits, $3: $CRASHES crashes, S_OK"; fi
}

check_program() {
    local moment commits=(with without)
    prepare "$1"
    for moment in "${MOMENTS[@]}"; do
        crash_often "$1" "${commits[0]}" "$moment"
        if soaking; then crash_often "$1" "${commits[1]}" "$moment"; fi
        commits=("${commits[1]}" "${commits[0]}")
    done
}

test_sort_is_always_s_ok() { check_program sort; }
test_cp_is_always_s_ok() { check_program cp; }
test_unzip_is_always_s_ok() { check_program unzip; }
test_sqlite_is_always_s_ok() { check_program sqlite; }
test_leveldb_is_always_s_ok() { check_program leveldb; }

# crash_once_per_run PROGRAM RECOVERY with|without: as the paper does. Adds the runs that are not S_OK to $harmed.
crash_once_per_run() {
    local run runs
    local -A count=([S_OK]=0 [S_BAD]=0 [F_OK]=0 [F_BAD]=0)
    runs=$(scaled 2 12)
    for ((run = 0; run < runs; run++)); do
        run_once "$@" "${MOMENTS[run % 3]}" $((1 + REQUESTS * (2 * run + 1) / (2 * runs))) 0 2>/dev/null
        count[$CLASS]=$((count[$CLASS] + 1))
    done
    harmed=$((harmed + runs - count[S_OK]))
    note "$1, recovery=$2, $3 commits: S_OK ${count[S_OK]}, S_BAD ${count[S_BAD]}, F_OK ${count[F_OK]}, F_BAD ${count[F_BAD]}"
}

test_without_recovery_single_crashes_harm_the_programs() {
    local program harmed=0 commit_seconds=0.02 # a run with one crash is short
    for program in $(scaled 'sort cp' "${PROGRAMS[*]}"); do
        prepare "$program"
        crash_once_per_run "$program" none without
        if soaking; then crash_once_per_run "$program" none with; fi
    done
    assert test "$harmed" -gt 0
}
