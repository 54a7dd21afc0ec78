# shellcheck shell=bash disable=SC2034 # the variables are for the tests
#
# For tests of the commands and of a mount's processes.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

USER_ID=61234 # an ordinary user, and one more
OTHER_ID=61235

ananke() {
    "$BIN/ananke" "$@"
}

# assert_refused STATUS REGEX COMMAND...: it must fail so, and print one line with a cause and a remedy.
assert_refused() {
    assert_fails "${@:2}"
    assert_eq "$STATUS" "$1" "the exit status"
    assert_match "$OUTPUT" $'^[a-z.]*ananke: [^\n]+; [^\n]+$'
}

# Takes the status for `shown`. These tests ask too often to start jq each time.
look() {
    SEEN=$(ananke status --json "$MNT")
}

# shown KEY: prints the last value of that name, which for a recovery's keys is that of the latest.
shown() {
    [[ $SEEN =~ .*\"$1\":\ (\"([^\"]*)\"|([a-z0-9.]+)) ]] && echo "${BASH_REMATCH[2]}${BASH_REMATCH[3]}"
}

# current KEY
current() {
    look && shown "$1"
}

# status_is KEY VALUE
status_is() {
    [[ $(current "$1" 2>/dev/null) == "$2" ]]
}

is_protected() {
    look && [[ $SEEN == *'"state": "serving"'*'"standby_ready": true'* ]]
}

# Prints the ids of the supervisor, the daemon and the standby.
three_pids() {
    wait_until 60 is_protected
    echo "$(shown supervisor_pid) $(shown daemon_pid) $(shown standby_pid)"
}

# count_is PATTERN COUNT: whether this test has so many live processes of such a name.
count_is() {
    local pid files=(/dev/null) ours
    for pid in $(pgrep -x "$1"); do files+=("/proc/$pid/environ"); done
    mapfile -t ours < <(grep -lszxF "ANANKE_SCRATCH=$SCRATCH" "${files[@]}")
    ((${#ours[@]} == $2))
}

no_process_is_left() {
    count_is 'ananked?' 0
}

is_mounted() {
    findmnt --nocanonicalize --mountpoint "$MNT" >/dev/null
}

# mounted_as COLUMN: prints what findmnt says of the mount.
mounted_as() {
    printf '%b\n' "$(findmnt --noheadings --raw --output "$1" --mountpoint "$MNT")"
}

# Copies the programs to where a test may replace them, and any user may run them.
install_programs() {
    mkdir "$SCRATCH/bin"
    cp -a "$BIN"/{ananke,ananked,mount.ananke,mkfs.ananke,fsck.ananke} "$SCRATCH/bin"
    chmod -R a+rX "$SCRATCH/bin"
    BIN=$SCRATCH/bin
}

# as_user ID COMMAND...
as_user() {
    prlimit --memlock=$((8 << 20)) setpriv --reuid="$1" --regid="$1" --clear-groups --inh-caps=-all "${@:2}"
}

# The first line of a test that changes the system's mounts. The test starts again in a mount namespace of its
# own, with no Ananke mount in sight and with a /dev of its own, in which anyone may use FUSE.
isolate() {
    local node
    need_root
    # shellcheck disable=SC2016 # the inner shell expands these
    [[ -v ISOLATED ]] || ISOLATED=1 exec_in_new_namespace \
        bash -c 'cd "$2"; source "$0"; run_test "$1"' "${BASH_SOURCE[1]}" "${FUNCNAME[1]}" "$ROOT"
    umount --all --lazy --no-canonicalize --types fuse.ananke,fuseblk.ananke 2>/dev/null || true
    copies_are_dropped
    mkdir "$SCRATCH/dev"
    mount -t tmpfs -o mode=755 dev "$SCRATCH/dev"
    for node in null zero urandom fuse fd stdin stdout stderr; do cp -a "/dev/$node" "$SCRATCH/dev"; done
    chmod 666 "$SCRATCH/dev/fuse"
    mount --move "$SCRATCH/dev" /dev
}

# After isolate: makes a folder of the system writable, with the changes kept in the scratch folder.
overlay() {
    local layers
    layers=$(mktemp -d "$SCRATCH/layers.XXX")
    mount -t tmpfs layers "$layers"
    mkdir -m 755 "$layers"/{upper,work}
    mount -t overlay -o "lowerdir=$1,upperdir=$layers/upper,workdir=$layers/work" overlay "$1"
}

# After isolate: gives $USER_ID a name, the programs, and a home that holds $IMAGE and $MNT.
add_user() {
    overlay /etc
    echo "tester:x:$USER_ID:$USER_ID::$SCRATCH/home:/bin/sh" >>/etc/passwd
    install_programs
    IMAGE=$SCRATCH/home/image MNT=$SCRATCH/home/mnt
    install -d -o "$USER_ID" -g "$USER_ID" "$SCRATCH/home" "$MNT"
    as_user "$USER_ID" "$BIN/mkfs.ananke" --size 64M "$IMAGE" >/dev/null
}

# fill_volume, and later assert_filled: a small tree that nobody has synced.
fill_volume() {
    [[ -d $SCRATCH/tree ]] || "$TOOLS/support/tree_tool" tree "$SCRATCH/tree" 40
    cp -a "$SCRATCH/tree" "$MNT"
}

assert_filled() {
    assert diff -r --no-dereference "$SCRATCH/tree" "$MNT/tree"
}

# Mounts a second volume, puts $IMAGE on it, and sets $DISK_PID. While that is stopped, I/O to the image waits.
use_stoppable_disk() {
    local MNT=$SCRATCH/disk
    IMAGE=$SCRATCH/disk.image
    format_volume 96M
    mount_volume watchdog=0
    DISK_PID=$(current daemon_pid)
    IMAGE=$MNT/image
}

# Copies a volume that has changes in its journal alone, as a power cut would leave it, and makes that $IMAGE.
use_unclean_image() {
    format_volume 64M
    mount_volume
    fill_volume
    sync "$MNT"
    cp --sparse=always "$IMAGE" "$SCRATCH/unclean"
    unmount_volume
    IMAGE=$SCRATCH/unclean
}
