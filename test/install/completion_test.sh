#!/bin/bash
# Bash completion, as typed into an interactive shell that loads it on demand.
# shellcheck source=test/install/interface.sh
source "$(dirname "${BASH_SOURCE[0]}")/interface.sh"

# type_in KEYS: prints the command line as it stands after them.
type_in() {
    [[ -d prefix ]] || make -s -C "$ROOT" -o all install "PREFIX=$SCRATCH/prefix" >/dev/null
    cat >.bashrc <<'END'
BASH_COMPLETION_COMPAT_DIR=/nonexistent
source /usr/share/bash-completion/bash_completion
bind '"\C-a": insert-completions'
bind -x '"\C-b": printf "%s\n" "$READLINE_LINE" >&3; exit'
END
    printf '%s\002' "$1" | HOME=$SCRATCH INPUTRC=/dev/null TERM=xterm XDG_DATA_DIRS=$SCRATCH/prefix/share \
        setsid --wait bash --rcfile .bashrc -i 3>&1 &>.terminal
}

# assert_completes LINE RESULT: a tab turns the one into the other.
assert_completes() {
    assert_eq "$(type_in "$1"$'\t')" "$2" "the completion of '$1'"
}

# offers LINE: all that could take the place of its last word.
offers() {
    local line
    line=$(type_in "$1"$'\001')
    xargs printf '%s\n' <<<"${line#"${1% *}"}"
}

test_every_command_and_flag_is_offered() {
    local program command
    assert_same_words "$(offers 'ananke ')" "$(commands)" commands
    assert_same_words "$(for command in $(commands); do offers "ananke $command --"; done)" "$(long_flags ananke)" flags
    for program in mkfs.ananke fsck.ananke; do
        assert_same_words "$(offers "$program --")" "$(long_flags "$program")" "the flags of $program"
    done
    assert_completes 'ananke status --j' 'ananke status --json '
    assert_completes 'ananke umount --j' 'ananke umount --j'
}

test_every_mount_option_is_offered() {
    assert_same_words "$(offers 'ananke mount -o ' | tr -d '\\=')" "$(active_mount_options | grep -vx nofail)" \
        "mount options"
}

test_the_last_option_of_a_list_is_completed() {
    assert_completes 'ananke mount -o ro,wri' 'ananke mount -o ro,writeback'
    assert_completes 'ananke mount -o commit=1,ro,wat' 'ananke mount -o commit=1,ro,watchdog='
    assert_completes 'ananke mount -o ro,recovery=n' 'ananke mount -o ro,recovery=none '
    assert_completes 'ananke mount --options=fsync=a' 'ananke mount --options=fsync=all '
    assert_completes 'ananke mount --options=ro,wri' 'ananke mount --options=ro,writeback'
}

test_a_target_is_a_file_and_a_mount_point_a_directory() {
    touch 'data one.img'
    mkdir place
    touch plain
    assert_completes 'ananke mount -o ro da' 'ananke mount -o ro data\ one.img '
    assert_completes 'ananke mount --options=ro da' 'ananke mount --options=ro data\ one.img '
    assert_completes 'ananke mount -f image pl' 'ananke mount -f image place/'
    assert_completes 'ananke mount --options=ro image pl' 'ananke mount --options=ro image place/'
    assert_completes 'mkfs.ananke --size 4G da' 'mkfs.ananke --size 4G data\ one.img '
    assert_completes 'mkfs.ananke --label da' 'mkfs.ananke --label da'
    assert_completes 'fsck.ananke -y da' 'fsck.ananke -y data\ one.img '
}

test_only_mounted_volumes_are_offered_for_unmounting() {
    MNT="$SCRATCH/my volume"
    mkdir "$SCRATCH/my folder"
    format_volume
    mount_volume
    assert_completes "ananke umount $SCRATCH/my\\ " "ananke umount $SCRATCH/my\\ volume/"
    unmount_volume
}
