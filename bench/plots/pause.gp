# Samples: the value is the pause and x the size of the p-log.
eval canvas(340)
set key above
set xlabel 'live p-log at the kill, KiB'
set ylabel 'pause, ms'
set xrange [0:*]
set yrange [0:*]
plot data using 6:(where(1, 'kill-appends', $5)) pointsize 0.7 title '100-byte appends', \
     data using 6:(where(1, 'kill-creates', $5)) pointsize 0.6 title '100-byte files'
