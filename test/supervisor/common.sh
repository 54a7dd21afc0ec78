# shellcheck shell=bash
#
# A mount under the verifying workload of witness_tool.c. A test reads: begin, something bad happens, conclude.
# shellcheck source=test/mount/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../mount/common.sh"

rounds_done() {
    cat "$SCRATCH/progress"
}

has_done_more_than() {
    kill -0 "$witness_pid" || fail "the workload met an error"
    (($(rounds_done) > $1))
}

# The workload is alive, and gets on.
assert_progress() {
    wait_until 60 has_done_more_than $(($(rounds_done) + 3))
}

witness_start() {
    mkdir "$MNT/work"
    echo 0 >"$SCRATCH/progress"
    "$TOOLS/supervisor/witness_tool" run "$MNT/work" "$SCRATCH/progress" &
    witness_pid=$!
    assert_progress
}

witness_stop() {
    assert_progress
    kill -TERM "$witness_pid"
    wait "$witness_pid" || fail "the workload met an error"
}

# assert_ends_in_failure PID
assert_ends_in_failure() {
    if wait "$1"; then fail "process $1 succeeded, but should have failed"; fi
}

witness_await_error() {
    assert_ends_in_failure "$witness_pid"
}

witness_verify() {
    "$TOOLS/supervisor/witness_tool" verify "$MNT/work" "$(rounds_done)"
}

# begin [OPTIONS]: no commit comes by itself, so every recovery has something to replay.
begin() {
    format_volume 64M
    mount_volume "commit=3600,dump_dir=$SCRATCH${1:+,$1}"
    witness_start
}

# The unmounted volume is sound, and holds all that the workload was told is done.
assert_all_is_on_disk() {
    check_volume
    mount_volume ro
    assert witness_verify
    unmount_volume
}

# The mount is back to three processes and leaves none behind, and the workload has met no error.
conclude() {
    wait_until 60 is_protected
    wait_until 60 count_is ananke 1
    wait_until 60 count_is ananked 2
    witness_stop
    unmount_volume
    wait_until 60 no_process_is_left
    assert_all_is_on_disk
}

# is_replaced ROLE OLD_PID
is_replaced() {
    local pid
    pid=$(current "$1_pid" 2>/dev/null) && [[ $pid != null && $pid != "$2" ]]
}

# has_fired COUNT
has_fired() {
    (($(fault fired) >= $1))
}

# region_of PID: prints a path to the region. Other descriptors may close meanwhile, which would fail find(1).
region_of() {
    local fd
    for fd in "/proc/$1/fd"/*; do
        [[ $(readlink "$fd") != /memfd:ananke-region* ]] || { echo "$fd" && return; }
    done
    fail "process $1 has no region"
}

# ruin_region PID: overwrites the gauges, the first slot and both copies of the layout.
ruin_region() {
    local region
    region=$(region_of "$1")
    dd if=/dev/urandom of="$region" bs=1M count=1 conv=notrunc status=none
    dd if=/dev/urandom of="$region" bs=4K count=1 seek=$(($(stat -Lc %s "$region") / 4096 - 1)) conv=notrunc status=none
}

# poke FILE OFFSET BYTES: BYTES is as for printf %b.
poke() {
    printf %b "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}
