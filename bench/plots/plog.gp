# Samples: the metric is the phase, the value the size of the p-log and x the time.
eval canvas(320)
set key above
set xlabel 'seconds'
set ylabel 'live p-log, KiB'
set yrange [0:*]
plot for [phase in 'load ycsb-a ycsb-c'] data using 6:(where(4, phase, $5)) with lines linewidth 1.5 title phase
