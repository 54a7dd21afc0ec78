# Samples: the value is the throughput and x the time. `workloads` lists the rows; `kill_ms` is the moment of the kill.
eval canvas(240 * words(workloads))
set multiplot layout words(workloads), 3
unset key
set xrange [0:2 * kill_ms]
set xtics kill_ms
set arrow from first kill_ms, graph 0 to first kill_ms, graph 1 nohead linecolor rgb '#d55e00' dashtype 2
do for [workload in workloads] {
    stats [*:*][*:*] data using (where(1, workload, $5)) nooutput
    set yrange [0:1.05 * STATS_max]
    unit = 10 ** floor(log10(STATS_max))
    set ytics unit * (STATS_max > 4 * unit ? 2 : STATS_max > 2 * unit ? 1 : 0.5)
    name = workload eq 'crash-load' ? 'load' : 'ycsb-'.workload[7:]
    do for [i = 1:3] {
        set title name.', '.word('recovery=none recovery=sync default', i)
        set ylabel i == 1 ? '1,000 operations/s' : ' '
        set xlabel 'ms'
        plot data using 6:(where(1, workload, where(2, word('none sync ananke', i), $5))) \
            with lines linetype 4 - i linewidth 1.5
    }
}
unset multiplot
