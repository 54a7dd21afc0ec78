# shellcheck shell=bash
# What the guest does on a mount. These run under `on TARGET`.

INPUTS=/run/inputs

database_script() {
    local i
    echo 'CREATE TABLE t(id INTEGER PRIMARY KEY, text);'
    for ((i = 1; i <= $(scaled 8 100); i++)); do
        echo "INSERT INTO t(text) SELECT printf('%.*c', value * $i % 900, 'x') FROM generate_series(1, 40);"
        echo "DELETE FROM t WHERE id % 17 = $i % 17;"
    done
}

# run_programs FOLDER
run_programs() {
    mkdir "$1"
    cp -a "$INPUTS/tree" "$1/tree"
    sort -S 64K -T "$1" -o "$1/sorted" "$INPUTS/lines"
    sqlite3 -bail "$1/database" <"$INPUTS/script"
}

# describe_results FOLDER
describe_results() {
    tar -C "$1" -c --sort=name --numeric-owner tree | cksum
    cksum <"$1/sorted"
    sqlite3 -readonly "$1/database" 'PRAGMA integrity_check' .sha3sum
}

# The expected results are those on the guest's tmpfs.
make_inputs() {
    [[ ! -e $INPUTS ]] || return 0
    mkdir "$INPUTS"
    tree_tool tree "$INPUTS/tree" "$(scaled 60 400)"
    tree_tool lines "$(scaled 4000 50000)" >"$INPUTS/lines"
    database_script >"$INPUTS/script"
    run_programs "$INPUTS/results"
    describe_results "$INPUTS/results" >"$INPUTS/expected"
}

# verify_results NAME
verify_results() {
    assert_eq "$(describe_results "$MNT/$1")" "$(<"$INPUTS/expected")" "the description of $1"
}

# work NAME: leaves the results in that folder of the mount.
work() {
    make_inputs
    rm -rf "${MNT:?}/$1"
    run_programs "$MNT/$1"
    verify_results "$1"
}

# work_under_kills NAME: repeats the work until the daemon has died often enough, and prints how often.
work_under_kills() {
    make_inputs
    storm_start 200
    work "$1"
    while (($(storm_kills) < $(scaled 8 200))); do work "$1"; done
    storm_stop
    assert test "$(status_of recoveries)" -ge "$KILLS"
    echo "$KILLS"
}

# work_under_resets NAME BLOCK_DEVICE
work_under_resets() {
    local resets=0
    make_inputs
    touch resetting
    while [[ -e resetting ]]; do work "$1"; done &
    while ((resets++ < $(scaled 2 20))); do
        sleep "0.$((RANDOM % 10))"
        reset_controller "$2"
    done
    rm resetting
    wait $!
}

# Writes numbered files for ever, under kills. The host reads the third serial line to learn which are fsynced.
sync_files_for_ever() {
    mkdir "$MNT/$1"
    storm_start 500
    fsync_tool write "$MNT/$1" 1 1000000 | sed -u "s|^|$IMAGE |" >/dev/ttyS2
}

# open_files_of KEY: what the process that `status` gives under that key has open.
open_files_of() {
    readlink "/proc/$(status_of "$1")"/fd/*
}

has_standby() {
    [[ $(status_of standby_ready) == true ]]
}

signal_daemon() {
    kill -KILL "$(status_of daemon_pid)"
}

has_replaced() {
    local now
    now=$(status_of "$1") && [[ $now != "$2" ]] && has_standby
}

# replace_process KEY: kills the process that `status` gives under that key, and waits for another.
replace_process() {
    local pid
    wait_until 60 has_standby
    pid=$(status_of "$1")
    kill -KILL "$pid"
    wait_until 60 has_replaced "$1" "$pid"
}
