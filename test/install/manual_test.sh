#!/bin/bash
# The manual pages say all that the programs accept, and nothing else.
# shellcheck source=test/install/interface.sh
source "$(dirname "${BASH_SOURCE[0]}")/interface.sh"

MAN=$ROOT/man

# section PAGE HEADING: its source.
section() {
    sed 's/\\-/-/g' "$MAN/$1" | awk -v heading=".SH $2" '/^\.SH/ { inside = $0 == heading } inside'
}

# entries PAGE HEADING: the words that have a paragraph of their own there. A mention in passing does not count.
entries() {
    section "$@" | sed -n '/^\.TP/ { n; s/^\.[BIR]* //; s/"[^"]*"//g; s/= [a-z][^ ]*$//; s/=//g; p }' | grep -o '[^ ]\+'
}

check_flags() {
    assert_same_words "$(entries "$1.8" OPTIONS)" "$(long_flags "$1" && short_flags "$1")" "the flags in $1(8)"
}

check_mount_options() {
    assert_same_words "$(entries ananke.5 'MOUNT OPTIONS' | sed 's/^X-/x-/')" "$(mount_options)" "the options in ananke(5)"
}

test_mandoc_finds_nothing() {
    assert_eq "$(mandoc -Tlint "$MAN"/* 2>&1)" "" "its output"
}

test_every_program_has_a_page_with_its_flags() {
    local program
    # shellcheck disable=SC2016 # make expands it
    for program in $(make -s -C "$ROOT" --eval 'names: ; @echo $(notdir $(PROGRAMS))' names); do
        check_flags "$program"
    done
    assert_same_words "$(entries ananke.8 COMMANDS)" "$(commands)" "the commands in ananke(8)"
}

test_every_mount_option_is_described() {
    check_mount_options
}

# option_text NAME: its paragraph in ananke(5), on one line.
option_text() {
    section ananke.5 'MOUNT OPTIONS' | sed -n "/^\.B[IR] $1= /,/^\.\(TP\|SS\)/p" | tr '\n' ' '
}

test_defaults_and_ranges_are_the_programs() {
    local name default ranges=0
    while read -r name default; do
        assert_match "$(option_text "$name")" "The default is $default\."
        assert_fails 'bad value' "$BIN/mount.ananke" -f -o "$name=bad" "$IMAGE" "$MNT"
        [[ $OUTPUT =~ from\ .* ]] || continue
        assert_match "$(option_text "$name")" "${BASH_REMATCH[0]}[.,]"
        ((++ranges))
    done < <("$BIN/ananke" --help | sed -n 's/^  \([a-z_]*\)=.*(\(.*\))$/\1 \2/p')
    assert test "$ranges" -gt 0
}

# run_examples PAGE: runs the commands under EXAMPLES.
run_examples() {
    PATH=$BIN:$PATH bash -ex <(section "$1" EXAMPLES | sed -n '/^\.nf/,/^\.fi/ { /^\./!p }')
}

test_the_examples_run() {
    run_examples mkfs.ananke.8
    assert test -s work.img
    assert_match "$(run_examples ananke.8)" 'hello.*grown to 8 GiB'
    assert_match "$(run_examples fsck.ananke.8)" 'data.img: clean'
}

test_every_status_key_and_plog_column_is_described() {
    format_volume
    mount_volume
    kill_daemon
    local keys
    keys=$("$BIN/ananke" status --json "$MNT" | jq -r '(., .recent_recoveries[]) | keys[]')
    assert_same_words "$(entries ananke.8 'STATUS KEYS')" "$keys"$'\nerror' "the keys in ananke(8)"
    assert_same_words "$(entries ananke.8 'P-LOG LISTING')" "$("$BIN/ananke" plog "$MNT" | sed -n '1s/  */\n/gp')" \
        "the columns in ananke(8)"
    unmount_volume
}

test_the_format_page_has_the_superblock_and_the_item_types() {
    local offset bytes field next=0 checks=''
    while read -r offset bytes field _; do
        assert_eq "$offset" "$next" "the offset of $field"
        next=$((offset + bytes))
        checks+="static_assert(offsetof(struct disk_super, $field) == $offset, \"$field\");"
    done < <(section ananke-format.5 SUPERBLOCK | grep -E '^ +[0-9]')
    assert_eq "$next" 4096 "the size of the superblock"
    cc -fsyntax-only -D_GNU_SOURCE -I"$ROOT" -include fs/store/format.h -x c - <<<"$checks"

    assert_same_words "$(section ananke-format.5 TREE | awk -F '  +' '/^ +[0-9]/ { print $3, $2 }')" \
        "$(sed -n 's/^ *ITEM_\([A-Z_]*\) = \([0-9]*\),.*/\L\1 \2/p' "$ROOT/fs/store/format.h" | tr _ ' ')" "the item types"
}

test_a_wrong_page_is_noticed() {
    cp -r "$MAN" man
    MAN=$SCRATCH/man
    sed -i 's/^\.BR \\-K ", " /.BR \\-Z ", " /' man/mkfs.ananke.8
    assert_fails 'missing: -K.*too many: -Z|too many: -Z.*missing: -K' check_flags mkfs.ananke
    sed -i '/^\.B writeback$/d' man/ananke.5
    assert_fails 'missing: writeback' check_mount_options
}
