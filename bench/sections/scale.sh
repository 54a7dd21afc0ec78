# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# The time for each operation at 100,000 and at 1,000,000 files, on two volumes that take turns.

scale_target=5
scale_workloads=(many-{grow,stat,create,unlink,list})
declare -A SCALE_SPREADS=([tree]=1000 [flat]=0)

# scale_run WORKLOAD LAYOUT FILES
scale_run() {
    volume_define "$2-$3" ananke 16G
    measure "$1" "$2-$3" "files=$3" "spread=${SCALE_SPREADS[$2]}"
}

scale_measure() {
    local layout workload files
    for layout in tree flat; do
        ROUND=1
        for workload in $(chosen many-grow); do # too slow to repeat
            scale_run "$workload" "$layout" 100000
            scale_run "$workload" "$layout" 1000000
            scale_run memory "$layout" 1000000
        done
        for ((ROUND = 1; ROUND <= REPEATS; ROUND++)); do
            for workload in $(chosen "${scale_workloads[@]:1}"); do
                for files in $(in_turn 100000 1000000); do scale_run "$workload" "$layout" "$files"; done
            done
        done
        end_volumes
    done
}

# scale_table LAYOUT DESCRIPTION
scale_table() {
    local workload ratio ratios=() over=() peak
    heading "µs for each file, $2" '100,000 files' '1,000,000 files' ratio
    for workload in "${scale_workloads[@]}"; do
        ratio=$(calc "$(figure "$workload" "$1-1000000" us) / $(figure "$workload" "$1-100000" us)")
        ratios+=("$ratio")
        [[ $(calc "$ratio <= 1.5") == 1 ]] || over+=("${workload#many-} $(show "$ratio" %.2f×)")
        row "${TITLE[$workload]}" "$(cell "$workload" "$1-100000" us)" "$(cell "$workload" "$1-1000000" us)" "$(show "$ratio" %.2f)"
    done
    ratio=$(largest "${ratios[@]}") peak=$(figure memory "$1-1000000" peak)
    printf '\nMaking the million, the three processes peaked at %s MiB. Afterwards their PSS was %s MiB.\n' \
        "$(show "$peak")" "$(show "$(figure memory "$1-1000000" pss)")"
    claim "each operation at 1,000,000 files within 1.5 times that at 100,000, $2" \
        "at worst $(show "$ratio" %.2f×)$(aside "${over[@]}")" "$ratio <= 1.5"
    claim "under 256 MiB with those 1,000,000 files" "$(show "$peak") MiB" "$peak < 256"
}

scale_report() {
    scale_table tree '1,000 to a directory'
    echo
    scale_table flat 'all in one directory'
}
