# shellcheck shell=bash
#
# Statistics of one section's samples. A key is "WORKLOAD VOLUME METRIC". A figure is a number, or else the word
# `failed` or `none`, and arithmetic on a word gives that word, so that a failure can never turn into a time.

declare -A STATISTIC OUTCOME

# Prints "KEY NAME VALUE" for each statistic of each key.
#
# `lower` and `upper` bound the median with 95% confidence whatever the distribution: they are the order statistics
# that a sign test gives. With fewer than six samples they are the extremes, and the confidence is less.
summarize() {
    sort -t $'\t' -k1,2 -k4,4 -k5,5g | awk -F '\t' '
        function flush(   rank, term, tail) {
            if (n == 0) return
            for (rank = 0; (tail += term = rank ? term * (n - rank + 1) / rank : 0.5 ^ n) <= 0.025; rank++);
            if (rank < 1) rank = 1
            print key, "count", n
            print key, "median", (value[int((n + 1) / 2)] + value[int(n / 2) + 1]) / 2
            print key, "min", value[1]
            print key, "max", value[n]
            print key, "p99", value[n - int(n / 100)]
            print key, "lower", value[rank]
            print key, "upper", value[n + 1 - rank]
            n = 0
        }
        /^#/ || $4 == "outcome" { next }
        $1 " " $2 " " $4 != key { flush(); key = $1 " " $2 " " $4 }
        { value[++n] = $5 }
        END { flush() }'
}

# Adds the samples on stdin to the statistics.
add_statistics() {
    local workload volume metric name value
    while read -r workload volume metric name value; do
        STATISTIC["$workload $volume $metric $name"]=$value
    done < <(summarize)
}

load_samples() {
    local workload volume value
    SAMPLES=$1 STATISTIC=() OUTCOME=()
    add_statistics <"$1"
    while read -r workload volume value; do
        OUTCOME["$workload $volume"]=$value
    done < <(awk -F '\t' '$4 == "outcome" { print $1, $2, $5 }' "$1")
}

# distinct COLUMN: its values, in the order in which they first appear.
distinct() {
    awk -F '\t' -v column="$1" '!/^#/ && $1 != "unmount" && !seen[$column]++ { print $column }' "$SAMPLES"
}

outcome() {
    echo "${OUTCOME["$1 $2"]:-}"
}

# figure WORKLOAD VOLUME METRIC [STATISTIC]
figure() {
    if [[ ${OUTCOME["$1 $2"]:-} == failed ]]; then
        echo failed
    else
        echo "${STATISTIC["$1 $2 $3 ${4:-median}"]:-none}"
    fi
}

# calc EXPRESSION, in awk's notation
calc() {
    case $1 in
    *failed*) echo failed ;;
    *none*) echo none ;;
    *) awk "BEGIN { print ($1) }" ;;
    esac
}

# extreme head|tail FIGURE...
extreme() {
    case " ${*:2} " in
    *" failed "*) echo failed ;;
    *" none "* | "  ") echo none ;;
    *) printf '%s\n' "${@:2}" | sort -g | "$1" -n 1 ;;
    esac
}

smallest() {
    extreme head "$@"
}

largest() {
    extreme tail "$@"
}

# show FIGURE [FORMAT]: by default to about three digits.
show() {
    case $1 in
    failed) echo '**failed**' ;;
    none) echo '–' ;;
    *) awk -v x="$1" -v format="${2:-}" 'BEGIN {
           printf (format ? format : x >= 100 || x == 0 ? "%.0f" : x >= 10 ? "%.1f" : x >= 1 ? "%.2f" : "%.3f") "\n", x }' ;;
    esac
}

# cell WORKLOAD VOLUME METRIC: the median, and half the range as a share of it.
cell() {
    local median
    median=$(figure "$@")
    if [[ $(outcome "$1" "$2") == cut-off ]]; then
        echo "> $(show "$(figure "$@" min)")"
    elif [[ $median != [1-9]* && $median != 0.* || $(figure "$@" count) == 1 ]]; then
        show "$median"
    else
        echo "$(show "$median") $(show "$(calc "50 * ($(figure "$@" max) - $(figure "$@" min)) / $median")" '±%.0f%%')"
    fi
}
