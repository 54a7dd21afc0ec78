# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# What a volume costs when it is huge, or idle: the time to make and mount it, memory, and CPU.

footprint_target=5
footprint_workloads=(mkfs mount memory idle)

# time_step NAME COMMAND...
time_step() {
    local started=$EPOCHREALTIME seconds
    if ! "${@:2}" 2>"$SCRATCH/errors"; then
        record_failure "$1" 1TiB
        return 1
    fi
    seconds=$(calc "$EPOCHREALTIME - $started")
    printf 'seconds\t%s\n' "$seconds" | record "$1" 1TiB
    progress "$1" 1TiB "seconds $seconds"
}

footprint_measure() {
    local workload
    volume_define 1TiB ananke 1T
    for ((ROUND = 1; ROUND <= REPEATS; ROUND++)); do
        if time_step mkfs volume_format 1TiB && time_step mount volume_mount 1TiB; then
            [[ -z $(chosen memory) ]] || LABEL=memory-new measure memory 1TiB
            end_volumes
        fi
        volumes_abandon
    done
    ROUND=1
    if [[ $(chosen memory) ]]; then
        for workload in write untar create load clients-read; do
            measure "$workload" 1TiB
            LABEL=memory-busy measure memory 1TiB
        done
    fi
    [[ -z $(chosen idle) ]] || measure idle 1TiB
}

# memory_row TITLE WORKLOAD STATISTIC
memory_row() {
    local metric cells=()
    for metric in supervisor_pss daemon_pss standby_pss pss peak rss; do
        cells+=("$(show "$(figure "$2" 1TiB "$metric" "$3")")")
    done
    row "$1" "${cells[@]}"
}

footprint_report() {
    local mkfs mount peak cpu
    mkfs=$(figure mkfs 1TiB seconds) mount=$(figure mount 1TiB seconds)
    peak=$(figure memory-busy 1TiB peak max) cpu=$(figure idle 1TiB cpu_percent)
    heading 'A sparse 1 TiB image' ''
    cells_row 'mkfs, seconds' mkfs seconds 1TiB
    cells_row 'mount, seconds' mount seconds 1TiB
    row 'CPU when idle, % of one core' "$(show "$cpu" %.4f)"
    echo
    heading 'Memory, MiB' 'supervisor PSS' 'daemon PSS' 'standby PSS' 'all PSS' 'all at their peak' 'all RSS'
    memory_row 'just mounted' memory-new median
    memory_row 'the most after any of five workloads' memory-busy max
    claim 'mkfs and mount of a sparse 1 TiB image in under a second' "$(show "$(calc "$mkfs + $mount")") s together" \
        "$mkfs + $mount < 1"
    claim 'the three processes under 256 MiB' "$(show "$peak") MiB" "$peak < 256"
    claim 'no measurable CPU when idle: under 0.1% of a core' "$(show "$cpu" %.4f%%)" "$cpu < 0.1"
}
