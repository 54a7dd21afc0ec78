# Columns: workload, then the median, lower and upper overhead in percent of ananke, fsync-all and sync.
eval canvas(380)
set multiplot layout 1, 2
set key above
set xtics rotate by 45 right
set offsets 0.5, 0.5, 0, 0
set xzeroaxis linetype -1
set ylabel 'extra time, %'
plot data using ($0 - 0.12):2:3:4:xtic(1) with yerrorbars pointsize 0.7 title 'default', \
     data using ($0 + 0.12):5:6:7 with yerrorbars pointsize 0.6 title 'fsync=all'
set ylabel 'times as long'
set logscale y 2
plot data using 0:(1 + $2 / 100):xtic(1) pointsize 0.7 title 'default', \
     data using 0:(1 + $8 / 100) linetype 3 pointsize 0.8 title 'recovery=sync'
unset multiplot
