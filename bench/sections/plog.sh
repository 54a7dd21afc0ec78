# shellcheck shell=bash disable=SC2034 # bench/run reads the variables
#
# The p-log's size over time (the paper's Figure 9a). It is a picture of one run.

plog_workloads=(plog)

plog_measure() {
    measure plog ananke
}

plog_report() {
    local phase
    heading 'Live entries in one copy, KiB' median most
    for phase in load ycsb-a ycsb-c; do
        row "${TITLE[$phase]%%,*}" "$(show "$(figure plog ananke "$phase")")" "$(show "$(figure plog ananke "$phase" max)")"
    done
    awk -F '\t' 'NF == 6' "$SAMPLES" | plot plog 'The size of the p-log over time'
}
