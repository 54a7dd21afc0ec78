# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# That a client who waits for the device does not stall another, and that concurrent fsyncs share a flush.
# ntfs-3g serves one request at a time, so it shows what a stall looks like.

concurrency_target=4
concurrency_workloads=(beside-{fsync,read} fsync-{alone,together})

concurrency_measure() {
    local workload system systems
    read -ra systems < <(systems_or ext4 ntfs-3g ananke)
    for ((ROUND = 1; ROUND <= REPEATS; ROUND++)); do
        for workload in $(chosen "${concurrency_workloads[@]}"); do
            for system in $(in_turn "${systems[@]}"); do measure "$workload" "$system"; done
        done
    done
}

concurrency_report() {
    local workload systems pace serial shared
    mapfile -t systems < <(distinct 2)
    heading '' "${systems[@]}"
    for workload in beside-{fsync,read}; do
        cells_row "one ${TITLE[$workload]}, ms" "$workload" call_ms "${systems[@]}"
        cells_row "another client's pace meanwhile, % of its pace alone" "$workload" pace_percent "${systems[@]}"
        pace=$(figure "$workload" ananke pace_percent) serial=$(figure "$workload" ntfs-3g pace_percent)
        claim "during another's ${TITLE[$workload]}, a client keeps half its pace, and more than on ntfs-3g" \
            "$(show "$pace" %.0f%%) against $(show "$serial" %.0f%%)" "$pace >= 50 && $pace > $serial"
    done
    for workload in fsync-{alone,together}; do
        cells_row "${TITLE[$workload]}: fsyncs a second" "$workload" fsyncs_per_second "${systems[@]}"
        cells_row "${TITLE[$workload]}: fsyncs for each commit" "$workload" fsyncs_per_commit "${systems[@]}"
    done
    shared=$(figure fsync-together ananke fsyncs_per_commit)
    claim 'concurrent fsyncs share a flush: with 8 clients, at least 2 for each commit' "$(show "$shared")" "$shared >= 2"
}
