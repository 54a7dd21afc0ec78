# Loaded before each plot. The variable `data` names its input, and the SVG goes to stdout.
set encoding utf8
set border 3 linecolor rgb '#666666'
set tics nomirror
set grid ytics linecolor rgb '#cccccc'
set linetype 1 linecolor rgb '#0072b2' pointtype 7
set linetype 2 linecolor rgb '#e69f00' pointtype 5
set linetype 3 linecolor rgb '#777777' pointtype 9
canvas(height) = sprintf("set terminal svg size 860,%d font 'sans-serif,13' noenhanced background 'white'", height)
where(field, text, value) = strcol(field) eq text ? value : NaN
