# shellcheck shell=bash
#
# Turning samples into Markdown. In the page, the text between <!-- bench:NAME --> and <!-- /bench --> is replaced,
# where NAME is a section or `targets`. Everything else in it is left alone.

PAGE=${BENCH_PAGE:-$ROOT/docs/performance.md}
PLOT_DIR=${PAGE%.md}
PUBLISHED=${BENCH_RESULTS:-$ROOT/bench/results}
TARGET_NAMES=('' Speed 'Cost of protection' 'Pause at a kill' Concurrency 'Scale and footprint')

row() {
    printf '| %s ' "$@"
    echo '|'
}

# The first column is text and the others are figures.
heading() {
    row "$@"
    printf '|---|'
    printf -- '--:|%.0s' "${@:2}"
    echo
}

# cells_row TITLE WORKLOAD METRIC VOLUME...
cells_row() {
    local volume cells=()
    for volume in "${@:4}"; do cells+=("$(cell "$2" "$volume" "$3")"); done
    row "$1" "${cells[@]}"
}

# The arguments as a list in brackets, if there are any.
aside() {
    local list
    printf -v list '%s, ' "$@"
    (($# == 0)) || echo " (${list%, })"
}

# plot NAME DESCRIPTION [ASSIGNMENTS]: draws bench/plots/NAME.gp from the data on stdin.
plot() {
    cat >"$SCRATCH/plot.dat"
    [[ -s $SCRATCH/plot.dat ]] || return 0
    mkdir -p "$plots"
    if LC_ALL=C.UTF-8 gnuplot -e "data = '$SCRATCH/plot.dat'; ${3:-}" "$ROOT/bench/plots/style.gp" \
        "$ROOT/bench/plots/$1.gp" >"$plots/$1.svg" 2>"$SCRATCH/errors"; then
        printf '\n![%s](%s)\n' "$2" "${plots#"${PAGE%/*}/"}/$1.svg"
    else
        rm "$plots/$1.svg"
        echo "bench/run: no plot of $1: $(tail -n 2 "$SCRATCH/errors")" >&2
    fi
}

# claim TEXT MEASURED CONDITION: one part of the section's target. A failed run misses it.
claim() {
    local verdict
    case $(calc "$3") in
    1) verdict=met ;;
    none) verdict='not measured' ;;
    *) verdict=missed ;;
    esac
    printf '%s\t%s\t%s\t%s\n' "$target" "$1" "$2" "$verdict" >>"$SCRATCH/claims"
}

# render_section SECTION SAMPLE_DIR PLOT_DIR
render_section() {
    local target_name=$1_target plots=$3
    local target=${!target_name:-}
    if [[ ! -s $2/$1.tsv ]]; then
        echo "Not measured yet: run \`make bench ARGS='--publish $1'\`."
        [[ -z $target ]] || claim "section \`$1\`" – none
        return
    fi
    load_samples "$2/$1.tsv"
    "$1_report"
    awk -F '\t' '$1 == "unmount" { print "\n**Unmounting " $2 " failed.**" }' "$SAMPLES"
    printf '\n<sub>%s</sub>\n' "$(sed -n '1s/^# //p' "$SAMPLES")"
}

# A target is met if all its parts are, and missed if any is.
render_targets() {
    local target claims verdict text measured
    echo '| Target | Measured | Verdict |'
    echo '|---|---|---|'
    for target in "${!TARGET_NAMES[@]}"; do
        claims=$(grep "^$target"$'\t' "$SCRATCH/claims") || continue
        case $(cut -f4 <<<"$claims") in
        *missed*) verdict=missed ;;
        *'not measured'*) verdict='not measured' ;;
        *) verdict=met ;;
        esac
        row "**$target. ${TARGET_NAMES[target]}**" '' "**$verdict**"
        while IFS=$'\t' read -r _ text measured verdict; do
            row "$text" "$measured" "$verdict"
        done <<<"$claims"
    done
}

# print_report SAMPLE_DIR SECTION...
print_report() {
    local section narrowed=false
    : >"$SCRATCH/claims"
    for section in "${@:2}"; do
        printf '\n## %s\n\n' "$section"
        render_section "$section" "$1" "$1"
        ! grep -qsx '# narrowed' "$1/$section.tsv" || narrowed=true
    done
    if ! $narrowed && [[ -s $SCRATCH/claims ]]; then
        printf '\n## targets, as far as these sections go\n\n'
        render_targets
    fi
}

# replace_block NAME: with stdin, in the draft of the page.
replace_block() {
    local opening="<!-- bench:$1 -->" closing='<!-- /bench -->'
    cat >"$SCRATCH/block"
    awk -v opening="$opening" -v closing="$closing" -v block="$SCRATCH/block" '
        inside && /^<!-- bench:/ { exit }
        inside && $0 == closing { inside = 0; replaced = 1 }
        !inside { print }
        $0 == opening { inside = 1; while ((getline line <block) > 0) print line; print "" }
        END { exit !replaced }' "$SCRATCH/page" >"$SCRATCH/page.new" ||
        die "$PAGE: no pair of lines $opening and $closing; put them back, then use --publish --no-run"
    mv "$SCRATCH/page.new" "$SCRATCH/page"
}

# publish_report SAMPLE_DIR SECTION...: keeps those sections' samples, and rewrites the page from all that are kept.
publish_report() {
    local section
    mkdir -p "$PUBLISHED"
    for section in "${@:2}"; do
        if grep -qsx '# narrowed' "$1/$section.tsv"; then
            echo "bench/run: the last run of $section was narrowed, so its published samples stay" >&2
        elif [[ -s $1/$section.tsv ]]; then
            cp "$1/$section.tsv" "$PUBLISHED/"
        fi
    done
    : >"$SCRATCH/claims"
    cp "$PAGE" "$SCRATCH/page"
    for section in "${SECTIONS[@]}"; do
        render_section "$section" "$PUBLISHED" "$PLOT_DIR" >"$SCRATCH/section"
        replace_block "$section" <"$SCRATCH/section"
    done
    replace_block targets < <(render_targets)
    cat "$SCRATCH/page" >"$PAGE"
    echo "Rewrote $PAGE" >&2
}
