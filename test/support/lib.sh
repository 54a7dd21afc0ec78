# shellcheck shell=bash disable=SC2034 # the variables are for the tests
#
# The library of the shell tests. A program starts with
#
#     # shellcheck source=test/support/lib.sh
#     source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"
#
# and defines test_* functions. test/run runs each in a shell of its own, under `set -euo pipefail`, in an empty
# scratch folder. Afterwards it removes the processes, mounts and loop devices that the test left there.
# `! command` and a command before && or || never fail a test: use assert_fails.
set -Eeuo pipefail
shopt -s inherit_errexit

ROOT=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
BIN=$ROOT/build               # the programs under test; see use_faults
TOOLS=$ROOT/build/faults/test # $TOOLS/AREA/NAME_tool is built from test/AREA/NAME_tool.c
SCRATCH=${ANANKE_SCRATCH:-}
SEED=${ANANKE_SEED:-1} # $RANDOM is seeded with it
IMAGE=$SCRATCH/image   # the target that the functions below work on
MNT=$SCRATCH/mnt       # and its mount point

soaking() {
    [[ ${ANANKE_SOAK:-} == 1 ]]
}

# scaled QUICK FULL: prints the first in `make test` and the second in `make soak`.
scaled() {
    if soaking; then echo "$2"; else echo "$1"; fi
}

TEST_SECONDS=$(scaled 300 7200) # the time limit of each test; a program may set its own

list_tests() {
    local name
    for name in $(compgen -A function test_); do
        echo "${name#test_} $TEST_SECONDS"
    done
}

run_test() {
    trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: status $? from: $BASH_COMMAND" >&2' ERR
    RANDOM=$SEED
    cd "$SCRATCH"
    "$1"
}

# Outcomes

fail() {
    local frame=0
    echo "$*" >&2
    while caller $((frame++)); do :; done | awk '$2 != "main" && NF == 3 { print "  at " $3 ":" $1 }' >&2
    exit 1
}

skip() {
    echo "$*"
    exit 77
}

# A line of progress or a measured figure, shown at once.
note() {
    echo "note $*" >>"${ANANKE_REPORT:-/dev/stderr}"
}

need_root() {
    ((EUID == 0)) || skip "needs root"
}

# assert COMMAND...
assert() {
    "$@" || fail "not true: $*"
}

# assert_eq ACTUAL EXPECTED [WHAT]
assert_eq() {
    [[ $1 == "$2" ]] || fail "${3:-value} is '$1', not '$2'"
}

# assert_match TEXT REGEX
assert_match() {
    [[ $1 =~ $2 ]] || fail "'$1' does not match '$2'"
}

# assert_fails REGEX COMMAND...: it must fail with output that matches. Leaves $OUTPUT and $STATUS.
assert_fails() {
    STATUS=0
    OUTPUT=$("${@:2}" 2>&1) || STATUS=$?
    ((STATUS != 0)) || fail "succeeded, but should have failed: ${*:2}"
    assert_match "$OUTPUT" "$1"
}

# wait_until SECONDS COMMAND...
wait_until() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS <= deadline)) || fail "still not true after $1 s: ${*:2}"
        sleep 0.02
    done
}

# Volumes

# format_volume [SIZE [FLAG...]]
format_volume() {
    "$BIN/mkfs.ananke" -f --size "${1:-256M}" "${@:2}" "$IMAGE" >/dev/null
}

# mount_volume [OPTIONS]
mount_volume() {
    mkdir -p "$MNT"
    "$BIN/ananke" mount ${1:+-o "$1"} "$IMAGE" "$MNT"
}

unmount_volume() {
    "$BIN/ananke" umount "$MNT"
}

# Fails unless fsck finds nothing wrong.
check_volume() {
    local output
    output=$("$BIN/fsck.ananke" -n "$IMAGE" 2>&1) || fail "fsck.ananke ended with status $?: $output"
}

# remount_volume [OPTIONS], with a check in between
remount_volume() {
    unmount_volume
    check_volume
    mount_volume "$@"
}

# attach_loop FILE [FLAG...]: prints the new loop device. FILE must be under $SCRATCH.
attach_loop() {
    losetup --find --show "${@:2}" "$1"
}

# status_of KEY: a value of `ananke status --json`. KEY may be a jq path, as in a.b[0].
status_of() {
    "$BIN/ananke" status --json "$MNT" | jq -r ".$1 | if . == null then error(\"status has no such key\") else . end"
}

# Mount namespaces. A new one has a copy of each mount of the tests that run beside it, and until that is dropped,
# umount(8) returns without ending the mount.

# exec_in_new_namespace COMMAND...: it must drop those copies, and then call copies_are_dropped.
exec_in_new_namespace() {
    exec 8<"$ROOT/test"
    flock 8
    exec unshare --mount --propagation private "$@"
}

copies_are_dropped() {
    exec 8<&-
}

# while_no_mount_is_copied COMMAND...
while_no_mount_is_copied() {
    flock "$ROOT/test" "$@"
}

# Crashes

# kill_daemon [SIGNAL]: returns when the successor has taken over.
kill_daemon() {
    "$TOOLS/support/storm_tool" "$BIN/ananke" "$MNT" once "$(kill -l "${1:-KILL}")"
}

# storm_start [MEAN_MS]: kills the daemon at random moments, from now until storm_stop.
# Each storm has a seed of its own, or work that outruns the first kill of one would outrun that of every other.
storm_start() {
    local seed=$RANDOM
    : >"$SCRATCH/storm"
    ANANKE_SEED=$seed "$TOOLS/support/storm_tool" "$BIN/ananke" "$MNT" every "${1:-100}" >>"$SCRATCH/storm" &
    storm_pid=$!
    wait_until 30 test -s "$SCRATCH/storm"
}

# Prints the number of kills so far.
storm_kills() {
    grep -c '^kill' "$SCRATCH/storm" || true
}

# Sets $KILLS.
storm_stop() {
    kill -TERM "$storm_pid"
    wait "$storm_pid" || fail "the mount did not outlive the storm"
    KILLS=$(storm_kills)
}

# Makes later mounts use the build with fault points, steered by `fault`.
use_faults() {
    BIN=$ROOT/build/faults
    export ANANKE_FAULT_FILE=$SCRATCH/faults
}

# fault kill|segv|hang PATTERN [FIRST [PERIOD]], fault off, fault fired, fault points: see fault_tool.c
fault() {
    "$TOOLS/support/fault_tool" "$@"
}

# fault_arrivals POINT: prints how often the daemons have reached it.
fault_arrivals() {
    fault points | awk -v point="$1" '$1 == point { count = $2 } END { print count + 0 }'
}
