#!/bin/bash
# test/run counts every outcome, and cleans up after a test that fails.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

# Runs the shell program on stdin as the only one of a tree.
run_sample() {
    mkdir -p tree/area
    { printf 'source %q\n' "$ROOT/test/support/lib.sh" && cat; } >tree/area/sample_test.sh
    ANANKE_TEST_TREE=$SCRATCH/tree TMPDIR=$SCRATCH "$ROOT/test/run" -n
}

test_each_outcome_is_counted() {
    CI='' assert_fails $'\n1 passed, 2 failed, 1 skipped$' run_sample <<'END'
test_passes() { true; }
test_fails_half_way() { false; true; }
test_fails_an_assertion() { assert_eq 1 2; }
test_skips() { skip "no reason"; }
END
    assert_match "$OUTPUT" "ANANKE_SEED=$SEED test/run area/sample:fails_half_way"
}

test_a_test_that_hangs_fails() {
    assert_fails $'timed out after 1 s.*\n0 passed, 1 failed$' run_sample <<<'TEST_SECONDS=1; test_hangs() { sleep 300; }'
}

test_a_skip_fails_in_ci() {
    CI=true assert_fails $'\n0 passed, 1 failed$' run_sample <<<'test_skips() { skip "no reason"; }'
}

test_a_program_without_tests_fails() {
    assert_fails $'\n0 passed, 1 failed$' run_sample <<<''
}

has_ended() {
    ! grep -qs '^State:.[^Z]' "/proc/$1/status"
}

# By its name alone: once a mount is detached, the paths of files on it are no longer whole.
is_detached() {
    ! grep -qsF "/$1" /sys/block/loop*/loop/backing_file
}

test_a_failed_test_leaves_no_mount_loop_device_or_process() {
    need_root
    export PID_FILE=$SCRATCH/pid DISK=disk.$SRANDOM
    assert_fails 'left a mess' run_sample <<'END'
test_leaves_a_mess() {
    mkdir "a b" && mount -t tmpfs none "a b"
    truncate -s 1M "a b/$DISK" && attach_loop "a b/$DISK"
    setsid sleep 100 &
    echo $! >"$PID_FILE"
    fail "left a mess"
}
END
    assert_fails '' grep -F "$SCRATCH" /proc/self/mountinfo
    wait_until 60 is_detached "$DISK"
    wait_until 60 has_ended "$(<pid)"
}
