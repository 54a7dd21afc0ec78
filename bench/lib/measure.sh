# shellcheck shell=bash
#
# Taking samples. A sample is one tab-separated line: workload, volume, round, metric, value, and for a point of a
# plot its x. The metric `outcome` marks a run that `failed` or was `cut-off`.

EXIT_CUT_OFF=3
FAILURES=0
ROUND=1
declare -A TITLE is_cold given_up

read_workload_list() {
    local name temperature title
    while IFS=$'\t' read -r name temperature title; do
        # shellcheck disable=SC2034 # for the reports
        TITLE[$name]=$title
        [[ $temperature != cold ]] || is_cold[$name]=1
    done < <("$BIN/bench-workload" list)
}

is_narrowed() {
    [[ ${WORKLOADS[*]}${SYSTEMS[*]}$OPTIONS != '' || $SIZE != 100 ]]
}

# Those of the arguments that -w selects.
chosen() {
    local workload
    for workload; do
        if ((${#WORKLOADS[@]} == 0)) || is_among "$workload" "${WORKLOADS[@]}"; then echo "$workload"; fi
    done
}

# What -s selects, or else the arguments.
systems_or() {
    echo "${SYSTEMS[*]:-$*}"
}

# The arguments, rotated by the round, so that no system always goes first or always follows the same one.
in_turn() {
    local first=$(((ROUND - 1) % $# + 1))
    echo "${@:first}" "${@:1:first-1}"
}

# record WORKLOAD VOLUME: takes lines of METRIC VALUE [X] from stdin.
record() {
    sed "s/^/$1\t$2\t$ROUND\t/" >>"$SAMPLES"
}

# workload_step prepare|run WORKLOAD VOLUME [KEY=VALUE]...
workload_step() {
    local parameters=("size=$SIZE" "round=$ROUND" "archive=$SCRATCH/tree.tar")
    ! is_ananke "$(system_of "$3")" || parameters+=("ananke=$BIN/ananke")
    on_volume "$3" "$BIN/bench-workload" "$1" "$2" "$SCRATCH/$3/mnt" "${parameters[@]}" "${@:4}"
}

# prepare WORKLOAD VOLUME [KEY=VALUE]...
prepare() {
    volume_need "$2" && workload_step prepare "$@" limit=0 >/dev/null
}

# attempt WORKLOAD VOLUME [KEY=VALUE]...: leaves what the run printed in $SCRATCH/metrics and $SCRATCH/errors.
attempt() {
    : >"$SCRATCH/metrics"
    {
        prepare "$@" && { [[ ! -v is_cold[$1] ]] || volume_chill "$2"; } || return 1
        workload_step run "$@" >"$SCRATCH/metrics"
    } 2>"$SCRATCH/errors"
}

progress() {
    printf '%4d s  round %-2d %-15s %-18s %s\n' "$SECONDS" "$ROUND" "$@" >&2
}

# record_failure WORKLOAD VOLUME
record_failure() {
    printf 'outcome\tfailed\n' | record "$1" "$2"
    progress "$1" "$2" "FAILED: $(tail -n 3 "$SCRATCH/errors")"
    FAILURES=$((FAILURES + 1))
}

# measure WORKLOAD VOLUME [KEY=VALUE]...: one run, recorded under the name $LABEL if that is set.
# After a failure or a cut-off the volume is made anew, and that workload is not run on it again.
measure() {
    local label=${LABEL:-$1} status=0
    [[ ! -v given_up["$label $2"] ]] || return 0
    attempt "$@" || status=$?
    if ((status == 0)); then
        record "$label" "$2" <"$SCRATCH/metrics"
        progress "$label" "$2" "$(awk 'NF == 2 { printf "%s %.4g  ", $1, $2 }' "$SCRATCH/metrics")"
        return
    fi
    if ((status == EXIT_CUT_OFF)); then
        printf 'outcome\tcut-off\nseconds\t%d\n' "$LIMIT" | record "$label" "$2"
        progress "$label" "$2" "cut off after $LIMIT s"
    else
        record_failure "$label" "$2"
    fi
    given_up["$label $2"]=1
    volume_abandon "$2"
}

# Unmounts and removes every volume.
end_volumes() {
    local volume
    for volume in $(volume_names); do
        volume_unmount "$volume" 2>"$SCRATCH/errors" || record_failure unmount "$volume"
        volume_abandon "$volume"
    done
}

# Publishing one section must not mark the next one's source as changed.
describe_source() {
    local git=(git -C "$ROOT" -c safe.directory="$ROOT") commit
    commit=$("${git[@]}" rev-parse --short HEAD 2>/dev/null) || { echo unknown && return; }
    "${git[@]}" --no-optional-locks diff --quiet HEAD -- . :!docs :!bench/results :!README.md || commit+=' with changes'
    echo "$commit"
}

describe_run() {
    local processor flags="--repeats $REPEATS"
    ((SIZE == 100)) || flags+=" --size $SIZE"
    [[ -z $OPTIONS ]] || flags+=" --options $OPTIONS"
    processor=$(sed -n '0,/^model name/s/^model name[^:]*: //p' /proc/cpuinfo)
    echo "$(date -u +%F), commit $(describe_source), $flags; $(nproc) cores (${processor:-$(uname -m)})," \
        "Linux $(uname -r | cut -d- -f1), images on $(findmnt -no FSTYPE -T "$SCRATCH" | tail -n 1)"
}

# measure_section SECTION FILE: an interrupted run leaves FILE as it was.
measure_section() {
    local started=$SECONDS
    SAMPLES=$2.partial ROUND=1 given_up=()
    echo "== $1" >&2
    echo "# $(describe_run)" >"$SAMPLES"
    ! is_narrowed || echo "# narrowed" >>"$SAMPLES"
    "$1_measure"
    end_volumes
    mv "$SAMPLES" "$2"
    echo "== $1 took $((SECONDS - started)) s" >&2
}
