# Columns: workload, then the speed of ananke, writeback and ext4 as multiples of the best FUSE peer's.
eval canvas(420)
set key above
set logscale y 2
set offsets 0.5, 0.5, 0, 0
set xtics rotate by 45 right
set grid xtics
set ylabel 'times as fast as the best FUSE peer'
set arrow from graph 0, first 1 to graph 1, first 1 nohead
plot data using 0:2:xtic(1) pointsize 0.8 title 'Ananke', \
     data using 0:3 pointsize 0.7 title 'Ananke, writeback', \
     data using 0:4 pointsize 0.8 title 'ext4'
