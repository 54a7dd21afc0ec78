# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# Every workload on every system. The order lets each workload use what an earlier one left.

peers_target=1
peers_databases=(sqlite rocksdb load ycsb-{a,b,c,d,e,f})
peers_workloads=(write read random-read clients-read random-write append untar tree-{stat,read,read-warm,remove} create copy
    "${peers_databases[@]}" clients-mail)

peers_measure() {
    local workload system systems
    read -ra systems < <(systems_or ext4 "${FUSE_PEERS[@]}" ananke writeback)
    for ((ROUND = 1; ROUND <= REPEATS; ROUND++)); do
        for workload in $(chosen "${peers_workloads[@]}"); do
            for system in $(in_turn "${systems[@]}"); do
                measure "$workload" "$system" "limit=$LIMIT"
            done
        done
        end_volumes
    done
}

# A peer that was cut off counts as if it had finished then. One that failed does not count.
best_peer_seconds() {
    local peer
    for peer in "${FUSE_PEERS[@]}"; do figure "$1" "$peer" seconds; done | sort -g | awk '
        /^[0-9]/ && !best { best = $1 }
        END { print best ? best : "none" }'
}

# Ananke gets no such benefit: it has no time where it was cut off.
own_seconds() {
    if [[ $(outcome "$1" "$2") == cut-off ]]; then echo failed; else figure "$1" "$2" seconds; fi
}

lead_over_peers() {
    calc "$(best_peer_seconds "$1") / $(own_seconds "$1" ananke)"
}

peers_claims() {
    local workload lead logarithms=0 behind=() all_ahead=1 ratio ratios=() over=()
    for workload in "${peers_workloads[@]}"; do
        lead=$(lead_over_peers "$workload")
        logarithms+=" + log($lead)"
        all_ahead+=" && $lead >= 1"
        [[ $(calc "$lead >= 1") == 1 ]] || behind+=("$workload $(show "$lead" %.2f×)")
    done
    claim 'behind the best FUSE peer on no row' \
        "behind on ${#behind[@]} of ${#peers_workloads[@]}$(aside "${behind[@]}")" "$all_ahead"
    lead=$(calc "exp(($logarithms) / ${#peers_workloads[@]})")
    claim '2 times ahead of it, as a geometric mean' "$(show "$lead" %.2f×)" "$lead >= 2"

    for workload in "${peers_databases[@]}"; do
        ratio=$(calc "$(own_seconds "$workload" writeback) / $(figure "$workload" ext4 seconds)")
        ratios+=("$ratio")
        [[ $(calc "$ratio <= 1.5") == 1 ]] || over+=("$workload $(show "$ratio" %.2f×)")
    done
    ratio=$(largest "${ratios[@]}")
    claim "\`writeback\` within 1.5 times ext4 on each database workload" \
        "at worst $(show "$ratio" %.2f×)$(aside "${over[@]}")" "$ratio <= 1.5"
}

peers_plot_data() {
    local workload
    for workload in $(distinct 1); do
        echo "$workload $(for system in ananke writeback ext4; do
            calc "$(best_peer_seconds "$workload") / $(own_seconds "$workload" "$system")"
        done | xargs)"
    done | grep ' [0-9]' || true
}

peers_report() {
    local workload system systems cells
    mapfile -t systems < <(distinct 2)
    heading Seconds "${systems[@]}" 'best FUSE peer ÷ ananke'
    for workload in $(distinct 1); do
        cells=()
        for system in "${systems[@]}"; do cells+=("$(cell "$workload" "$system" seconds)"); done
        row "${TITLE[$workload]}" "${cells[@]}" "$(show "$(lead_over_peers "$workload")" %.2f)"
    done
    peers_plot_data | plot peers 'Speed relative to the best FUSE peer'
    peers_claims
}
