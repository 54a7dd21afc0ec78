# shellcheck shell=bash
# The programs' commands, flags and options, one on a line. They are read from the parsers, since --help could lack one too.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

commands() {
    grep -oP '^\s+\{"\K\w+(?=", ":)' "$ROOT/supervisor/main.c"
}

parser_of() {
    case $1 in
    ananke | mount.ananke) echo "$ROOT/supervisor/main.c" ;;
    ananked) echo "$ROOT/fs/daemon/main.c" ;;
    *) echo "$ROOT/fs/${1%.ananke}/main.c" ;;
    esac
}

# long_flags PROGRAM
long_flags() {
    case $1 in
    ananked) grep -oP 'strcmp\(flag, "\K--\w+' "$(parser_of "$1")" ;;
    mount.ananke) long_flags ananke | grep -vxE -- '--(foreground|json)' ;;
    *) grep -oP '\{"\K[\w-]+(?=", \w+_argument)' "$(parser_of "$1")" | sed 's/^/--/' ;;
    esac
}

# short_flags PROGRAM
short_flags() {
    case $1 in
    ananked) grep -oP 'strcmp\(flag, "-\K\w' "$(parser_of "$1")" ;;
    ananke) grep -oP '^\s+\{"\w+", ":\K[\w:]+' "$(parser_of "$1")" | tr -d j ;; # j stands for --json
    mount.ananke) grep -oP 'helper = \{"\w+", ":\K[\w:]+' "$(parser_of "$1")" ;;
    *) grep -oP 'getopt_long\(argc, argv, ":\K[\w:]+' "$(parser_of "$1")" ;;
    esac | grep -o '[[:alpha:]]' | sort -u | sed 's/^/-/'
}

# options_in_table NAME: one of the tables of supervisor/options.c, without the values.
options_in_table() {
    sed -n "/ $1\[\] = {/,/^};/p" "$ROOT/supervisor/options.c" | grep -oP '"\K[^" ,]+(?=")' |
        sed 's/=\*$//; s/^\[xX\]/x/' | grep .
}

# Those that do something.
active_mount_options() {
    grep -hoP 'option_is\(option, "\K\w+' "$ROOT/supervisor/options.c" "$ROOT/util/option_text.c"
    options_in_table kernel_options
}

mount_options() {
    active_mount_options
    options_in_table idle_options
}

# assert_same_words ACTUAL EXPECTED WHAT: the same lines, in any order.
assert_same_words() {
    [[ -n $2 ]] || fail "$3: found none to expect"
    local difference
    difference=$(diff <(sort -u <<<"$1") <(sort -u <<<"$2") | sed -n 's/^</too many:/p; s/^>/missing:/p') || true
    [[ -z $difference ]] || fail "$3: $difference"
}
