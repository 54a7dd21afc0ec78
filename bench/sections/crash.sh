# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# Throughput across a crash in the three recovery modes (the paper's Figure 1). It is a picture of one run.

crash_workloads=(crash-{load,a,c})

# Whether the program survives is the result here, so what it printed before a failure is kept.
crash_run() {
    local status=0
    volume_define "$2" ananke # loading under recovery=sync would take minutes
    if ! { prepare "$1" "$2" && volume_define "$2" "$2" && volume_chill "$2"; } 2>"$SCRATCH/errors"; then
        record_failure "$1" "$2"
    else
        attempt "$1" "$2" || status=$?
        record "$1" "$2" <"$SCRATCH/metrics"
        if ((status == 0)); then
            progress "$1" "$2" survived
        elif [[ $2 == none ]] && grep -q ^before "$SCRATCH/metrics"; then
            printf 'outcome\tlost\n' | record "$1" "$2"
            progress "$1" "$2" "lost, as it may: $(tail -n 1 "$SCRATCH/errors")"
        else
            record_failure "$1" "$2"
        fi
    fi
    volume_abandon "$2"
}

crash_measure() {
    local workload system
    for workload in $(chosen "${crash_workloads[@]}"); do
        for system in none sync ananke; do crash_run "$workload" "$system"; done
    done
}

crash_cell() {
    case $(outcome "$@") in
    failed) show failed ;;
    lost) echo "$(show "$(figure "$@" before)"), then an error or lost data" ;;
    *) echo "$(show "$(figure "$@" before)"), then $(show "$(figure "$@" after)")" ;;
    esac
}

crash_report() {
    local workload
    heading 'Thousands of operations a second, before and after' "\`recovery=none\`" "\`recovery=sync\`" default
    for workload in $(distinct 1); do
        row "${TITLE[$workload]}" "$(crash_cell "$workload" none)" "$(crash_cell "$workload" sync)" \
            "$(crash_cell "$workload" ananke)"
    done
    awk -F '\t' 'NF == 6' "$SAMPLES" | plot crash 'Throughput across a crash' \
        "workloads = '$(distinct 1 | xargs)'; kill_ms = $(awk -F '\t' '$4 == "before" { ms = $6 } END { print ms + 0 }' "$SAMPLES")"
}
