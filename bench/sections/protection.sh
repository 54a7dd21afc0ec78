# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# The cost of protection (the paper's Figure 8). Each run is divided by the baseline's run of the same round, which
# is next to it in time, and the two take turns to go first.

protection_target=2
protection_write_heavy=(copy load ycsb-{a,f})
protection_read_heavy=(ycsb-{b,c,d,e})
protection_workloads=("${protection_write_heavy[@]}" "${protection_read_heavy[@]}")
PAIRS_PER_REPEAT=4
SYNC_SHRINK=10 # recovery=sync flushes at every write, and would take minutes at full size

# protection_round SIZE VOLUME...: -w may name any workload here.
protection_round() {
    local workload volume
    for workload in "${WORKLOADS[@]:-${protection_workloads[@]}}"; do
        for volume in $(in_turn "${@:2}"); do
            measure "$workload" "$volume" "size=$1"
        done
    done
    end_volumes
}

protection_measure() {
    local volumes
    volume_define unprotected-short unprotected
    for ((ROUND = 1; ROUND <= PAIRS_PER_REPEAT * REPEATS; ROUND++)); do
        read -ra volumes < <(systems_or unprotected ananke)
        if [[ $(systems_or default) == default ]] && ((ROUND <= REPEATS)); then
            protection_round "$SIZE" "${volumes[@]}" fsync-all
            protection_round $(((SIZE + SYNC_SHRINK - 1) / SYNC_SHRINK)) unprotected-short sync
        else
            protection_round "$SIZE" "${volumes[@]}"
        fi
    done
}

# overhead_samples BASELINE: a sample of the metric `overhead`, in percent, for each run that has a partner.
overhead_samples() {
    awk -F '\t' -v OFS='\t' -v baseline="$1" '
        $4 != "seconds" { next }
        NR == FNR { seconds[$1, $2, $3] = $5; next }
        { partner = $1 SUBSEP ($2 == "sync" && ($1, "unprotected-short", $3) in seconds ? "unprotected-short" : baseline) SUBSEP $3 }
        partner in seconds { print $1, $2, $3, "overhead", 100 * ($5 / seconds[partner] - 1) }' "$SAMPLES" "$SAMPLES"
}

# overhead WORKLOAD SYSTEM [STATISTIC]
overhead() {
    if [[ $(outcome "$1" "$baseline") == failed ]]; then echo failed; else figure "$1" "$2" overhead "${3:-median}"; fi
}

overhead_cell() {
    local median
    median=$(overhead "$@")
    [[ $median == *[0-9] ]] || { show "$median" && return; }
    printf '%+.1f%% (%+.1f to %+.1f)\n' "$median" "$(overhead "$@" lower)" "$(overhead "$@" upper)"
}

# protection_claim KIND PERCENT WORKLOAD...
protection_claim() {
    local workload medians=() unsure=() worst
    for workload in "${@:3}"; do
        medians+=("$(overhead "$workload" ananke)")
        [[ $(calc "$(overhead "$workload" ananke lower) < $2 && $(overhead "$workload" ananke upper) >= $2") != 1 ]] ||
            unsure+=("$workload")
    done
    worst=$(largest "${medians[@]}")
    claim "under $2% on each $1 workload" \
        "at worst $(show "$worst" %+.1f%%)${unsure[*]:+; the interval spans the limit}$(aside "${unsure[@]}")" "$worst < $2"
}

protection_report() {
    local workload system systems cells baseline
    mapfile -t systems < <(distinct 2 | grep -vx unprotected-short)
    baseline=${systems[0]:-unprotected} systems=("${systems[@]:1}")
    add_statistics < <(overhead_samples "$baseline")
    heading 'Extra time' "$baseline, seconds" "${systems[@]}"
    for workload in $(distinct 1); do
        cells=()
        for system in "${systems[@]}"; do cells+=("$(overhead_cell "$workload" "$system")"); done
        row "${TITLE[$workload]}" "$(cell "$workload" "$baseline" seconds)" "${cells[@]}"
    done
    for workload in $(distinct 1); do
        echo "$workload $(for system in ananke fsync-all sync; do
            overhead "$workload" "$system" && overhead "$workload" "$system" lower && overhead "$workload" "$system" upper
        done | xargs)"
    done | sed '/[0-9]/!d' | plot protection 'The cost of protection'
    protection_claim read-heavy 2 "${protection_read_heavy[@]}"
    protection_claim write-heavy 5 "${protection_write_heavy[@]}"
}
