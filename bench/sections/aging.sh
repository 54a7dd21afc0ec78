# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# What is left of the speed after long random overwriting of a volume that is 90% full.

aging_target=5
aging_workloads=(read new-file random-write) # the last one ages the volume a little itself

# aging_probe fresh|aged VOLUME...
aging_probe() {
    local workload volume
    for workload in $(chosen "${aging_workloads[@]}"); do
        for ((ROUND = 1; ROUND <= REPEATS; ROUND++)); do
            for volume in $(in_turn "${@:2}"); do
                # A volume that failed while aging has been made anew, and is not aged.
                [[ -v given_up["age $volume"] ]] || LABEL=$workload-$1 measure "$workload" "$volume" full=90
            done
        done
    done
    ROUND=1
}

aging_measure() {
    local system volumes=()
    for system in $(systems_or ext4 ananke); do
        volume_define "$system-full" "$system" 512M
        volumes+=("$system-full")
    done
    aging_probe fresh "${volumes[@]}"
    for system in "${volumes[@]}"; do measure age "$system" full=90; done
    aging_probe aged "${volumes[@]}"
}

speed_left() {
    [[ $(outcome age "$2") != failed ]] || { echo failed && return; }
    calc "100 * $(figure "$1-fresh" "$2" seconds) / $(figure "$1-aged" "$2" seconds)"
}

aging_report() {
    local workload volume left=() sum=0
    heading Seconds fresh aged 'speed left'
    for volume in $(distinct 2); do
        for workload in "${aging_workloads[@]}"; do
            row "${volume%-full}: ${TITLE[$workload]/read it/read the file}" "$(cell "$workload-fresh" "$volume" seconds)" \
                "$(cell "$workload-aged" "$volume" seconds)" "$(show "$(speed_left "$workload" "$volume")" %.0f%%)"
        done
    done
    for workload in "${aging_workloads[@]}"; do
        left+=("$workload $(show "$(speed_left "$workload" ananke-full)" %.0f%%)")
        sum+=" + $(speed_left "$workload" ananke-full)"
    done
    claim 'still works after long overwriting at 90% full (no figure is set)' "speed left$(aside "${left[@]}")" "$sum > 0"
}
