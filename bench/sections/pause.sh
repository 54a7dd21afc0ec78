# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# The pause that a client sees at a kill, and how it grows with the p-log (the paper's Figure 10).

pause_target=3
pause_fillers=(kill-appends kill-creates)
pause_workloads=(kill-writing "${pause_fillers[@]}")
pause_volumes=(1GiB 1TiB)

# A commit starts long before the p-log is full, so only a slow device lets it fill. A larger one holds as much unforced.
PLOG_ENLARGEMENT=5

default_plog_bytes() {
    volume_need 1GiB && "$BIN/ananke" status --json "$SCRATCH/1GiB/mnt" | jq -e .plog_limit_bytes
}

pause_measure() {
    local workload volume capacity
    volume_define 1GiB ananke 1G
    volume_define 1TiB ananke 1T
    if ! capacity=$(default_plog_bytes 2>"$SCRATCH/errors"); then
        record_failure kill-writing 1GiB
        return
    fi
    volume_define timer-off "ananke:commit=3600+plog_size=$((PLOG_ENLARGEMENT * capacity))"
    for ((ROUND = 1; ROUND <= REPEATS; ROUND++)); do
        for workload in $(chosen kill-writing); do
            for volume in $(in_turn "${pause_volumes[@]}"); do measure "$workload" "$volume"; done
        done
        for workload in $(chosen "${pause_fillers[@]}"); do
            measure "$workload" timer-off "capacity=$capacity"
            end_volumes
        done
    done
}

# pause_row TITLE WORKLOAD VOLUME METRIC
pause_row() {
    local statistic cells=()
    for statistic in min median p99 max; do cells+=("$(show "$(figure "${@:2}" "$statistic")")"); done
    row "$1" "$(show "$(figure "${@:2}" count)" %d)" "${cells[@]}"
}

pause_claims() {
    local small large median p99 full filled
    small=$(figure kill-writing 1GiB pause_ms) large=$(figure kill-writing 1TiB pause_ms)
    median=$(largest "$small" "$large")
    p99=$(largest "$(figure kill-writing 1GiB pause_ms p99)" "$(figure kill-writing 1TiB pause_ms p99)")
    full=$(largest "$(figure kill-appends timer-off full_pause_ms max)" "$(figure kill-creates timer-off full_pause_ms max)")
    claim 'median 15 ms under write load' "$(show "$median") ms" "$median <= 15"
    claim 'p99 50 ms under write load' "$(show "$p99") ms" "$p99 <= 50"
    filled=$(smallest "$(figure kill-appends timer-off full_percent min)" "$(figure kill-creates timer-off full_percent min)")
    claim 'under 100 ms with a full p-log' "at worst $(show "$full") ms, at least $(show "$filled" %.0f%%) full" "$full < 100"
    claim "independent of the volume's size: the median at 1 TiB within 1.25 times that at 1 GiB" \
        "$(show "$(calc "$large / $small")" %.2f×)" "$large <= 1.25 * $small"
}

pause_report() {
    local workload volume
    heading 'Pause, ms' kills least median p99 most
    for volume in "${pause_volumes[@]}"; do
        pause_row "under write load, ${volume/1/1 } volume" kill-writing "$volume" pause_ms
    done
    for workload in "${pause_fillers[@]}"; do
        pause_row "p-log full of ${TITLE[$workload]} ($(show "$(figure "$workload" timer-off full_plog_kib)") KiB)" \
            "$workload" timer-off full_pause_ms
    done
    awk -F '\t' '$2 == "timer-off" && $4 == "pause_ms"' "$SAMPLES" | plot pause 'The pause against the length of the p-log'
    pause_claims
}
