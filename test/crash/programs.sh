# shellcheck shell=bash disable=SC2034 # the variables are for the tests
#
# Real programs as workloads. For each PROGRAM:
#
#   input_PROGRAM SIZE   makes its input in ./in; the work grows in proportion to SIZE
#   run_PROGRAM          reads ./in, writes ./PROGRAM, and ends with the program's own status
#   result_PROGRAM       prints all that matters of what it wrote
#
# Each is run once on the host's filesystem, in $REFERENCE, and that result is the right one.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

PROGRAMS=(sort cp unzip sqlite leveldb)
REFERENCE=$SCRATCH/reference

# describe_tree DIR FORMAT: FORMAT is what find(1) is to print of each file, besides its name and content.
describe_tree() {
    find "$1" -type d -printf '%p %m\n' -o -type l -printf '%p %l\n' -o -printf "%p %m %s $2\n" | sort &&
        find "$1" -type f -exec cksum {} + | sort
}

input_sort() {
    "$TOOLS/support/tree_tool" lines $(($1 * 20)) >in/lines
}

# The buffer is small, so that it merges through temporary files.
run_sort() {
    mkdir sort && sort --buffer-size=256K --temporary-directory=sort --output=sort/sorted in/lines
}

result_sort() {
    describe_tree sort ''
}

input_cp() {
    "$TOOLS/support/tree_tool" tree in/tree "$1"
}

run_cp() {
    cp -a in/tree cp
}

result_cp() {
    describe_tree cp '%n %U %G %T@'
}

input_unzip() {
    "$TOOLS/support/tree_tool" tree in/zipped "$1"
    (cd in/zipped && zip -qry -1 ../archive.zip .)
    rm -rf in/zipped
}

run_unzip() {
    unzip -q in/archive.zip -d unzip </dev/null
}

result_unzip() {
    describe_tree unzip '%T@'
}

# The first half of the transactions use a rollback journal, and the rest a write-ahead log with its mapped index.
input_sqlite() {
    local batch batches=$(($1 / 20 + 2))
    {
        echo 'CREATE TABLE rows(id INTEGER PRIMARY KEY, key, value); CREATE INDEX by_key ON rows(key);'
        for ((batch = 0; batch < batches; batch++)); do
            ((batch != batches / 2)) || echo 'PRAGMA journal_mode = WAL;'
            echo "BEGIN;
                INSERT INTO rows(key, value) SELECT (value * 7919 + $RANDOM) % 10007, printf('%0300d', value)
                    FROM generate_series(1, 40);
                UPDATE rows SET value = value || $batch WHERE key BETWEEN $batch AND $batch + 20;
                DELETE FROM rows WHERE key = $((RANDOM % 10007));
                COMMIT;"
        done
        echo 'PRAGMA journal_mode = DELETE;'
    } >in/script.sql
}

run_sqlite() {
    mkdir sqlite && sqlite3 -bail sqlite/database <in/script.sql >/dev/null
}

result_sqlite() {
    sqlite3 -bail sqlite/database 'PRAGMA integrity_check' 'SELECT * FROM rows ORDER BY id' | cksum
}

input_leveldb() {
    echo $(($1 * 8)) >in/keys
}

run_leveldb() {
    "$TOOLS/crash/leveldb_tool" load leveldb "$(<in/keys)"
}

result_leveldb() {
    "$TOOLS/crash/leveldb_tool" dump leveldb | cksum
}

# prepare_programs SIZE PROGRAM...: makes the reference results, and a volume that holds the inputs.
prepare_programs() {
    local program
    mkdir -p "$REFERENCE/in"
    for program in "${@:2}"; do
        (cd "$REFERENCE" && "input_$program" "$1")
        (cd "$REFERENCE" && "run_$program")
        (cd "$REFERENCE" && "result_$program" >"$program.result")
        assert test -s "$REFERENCE/$program.result"
    done
    format_volume "$(($1 / 2 + 64))M"
    mount_volume
    cp -a "$REFERENCE/in" "$MNT"
    unmount_volume
    cp --sparse=always "$IMAGE" "$SCRATCH/prepared"
}

# mount_prepared [OPTIONS]: mounts a new copy of that volume.
mount_prepared() {
    cp --sparse=always "$SCRATCH/prepared" "$IMAGE"
    mount_volume "$@"
}

# run_program PROGRAM
run_program() {
    (cd "$MNT" && "run_$1")
}

# result_is_right PROGRAM
result_is_right() {
    (cd "$MNT" && "result_$1") | diff "$REFERENCE/$1.result" - | head -n 5
}

# run_together PROGRAM...: fails if any of them does.
run_together() {
    local program pid pids=() status=0
    for program in "$@"; do
        run_program "$program" &
        pids+=($!)
    done
    for pid in "${pids[@]}"; do
        wait "$pid" || status=$?
    done
    return $status
}

# assert_results PROGRAM...: as the kernel has them cached, and again from the disk. Leaves the volume unmounted.
assert_results() {
    local program
    for program in "$@"; do assert result_is_right "$program"; done
    remount_volume
    for program in "$@"; do assert result_is_right "$program"; done
    unmount_volume
}

# classify PROGRAM STATUS: sets $CLASS, as in the paper, to S or F for the program's status and OK or BAD for its data.
# Leaves the volume unmounted, and fails the test unless fsck finds it clean.
classify() {
    local data=OK
    result_is_right "$1" || data=BAD
    remount_volume
    result_is_right "$1" || data=BAD
    unmount_volume
    if (($2 == 0)); then CLASS=S_$data; else CLASS=F_$data; fi
}
