# shellcheck shell=bash
# What the tests of installation share: a machine that they may change, and a day in the life of a volume on it.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

TEST_SECONDS=900 # some build the whole tree
PROGRAM=$(realpath "${BASH_SOURCE[1]}")

# make_here ARGUMENT...: runs the project's make, on the programs that test/run has built.
make_here() {
    make -s -C "$ROOT" -o all "$@"
}

# clone_source FOLDER: clones, by a file:// URL, a repository made of the tree as it is now.
clone_source() {
    local git=(git -c user.name=test -c user.email=test@ananke.invalid -c commit.gpgsign=false)
    git init -q --bare "$SCRATCH/origin.git"
    "${git[@]}" --git-dir="$SCRATCH/origin.git" --work-tree="$ROOT" add -A -- :/ ':(top,exclude)*.img'
    "${git[@]}" --git-dir="$SCRATCH/origin.git" --work-tree="$ROOT" commit -q --no-verify -m "The tree under test"
    git clone -q "file://$SCRATCH/origin.git" "$1"
    rm -rf "$SCRATCH/origin.git"
}

# in_sandbox FUNCTION [ARGUMENT...]: runs it in a mount namespace where changes to the system go to memory.
in_sandbox() {
    # shellcheck disable=SC2016 # the inner shell expands these
    (exec_in_new_namespace bash -c 'source "$0"; SANDBOXED=("$@"); run_test enter_sandbox' "$PROGRAM" "$@")
}

enter_sandbox() {
    mount -t tmpfs -o mode=755 run /run
    drop_other_volumes
    mkdir /run/layers
    local folder layer
    for folder in /usr /etc /var/lib /var/cache /var/log /sbin; do
        [[ ! -L $folder ]] || continue
        layer=$(mktemp -d /run/layers/XXXXXX) && mkdir -m 755 "$layer"/{upper,work}
        mount -t overlay -o "lowerdir=$folder,upperdir=$layer/upper,workdir=$layer/work" overlay "$folder"
    done
    # As on a desktop, where any user may open it.
    mknod -m 666 /run/fuse c 10 229
    mount --bind /run/fuse /dev/fuse

    rm -f /usr/{,local/}{bin,sbin}/{ananke,ananked,*.ananke} /sbin/*.ananke
    : >/etc/fstab
    export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
    "${SANDBOXED[@]}"
}

# A new namespace has a copy of every mount, which would keep the machine's own volumes from being unmounted.
drop_other_volumes() {
    local dir type
    while read -r _ dir type _; do
        printf -v dir %b "${dir//\\/\\0}"
        [[ $type != fuse*.ananke || $ROOT/ == "$dir"/* || $SCRATCH/ == "$dir"/* ]] ||
            umount --lazy --internal-only --no-canonicalize "$dir" 2>/dev/null || true # it may just have gone
    done < <(tac /proc/self/mounts)
    copies_are_dropped
}

# From here on, only what is installed can run.
hide_source() {
    mount -t tmpfs -o ro nothing "$ROOT"
    assert test ! -e "$ROOT/Makefile"
}

installed_status() {
    ananke status --json "$MNT" | jq -r ".$1"
}

has_recovered() {
    [[ $(installed_status recoveries) -gt $1 && $(installed_status state) == serving ]]
}

crash_daemon() {
    local before
    before=$(installed_status recoveries)
    kill -KILL "$(installed_status daemon_pid)"
    wait_until 60 has_recovered "$before"
}

# format_mount_and_recover BINDIR
format_mount_and_recover() {
    local file
    head -c 3M /dev/urandom >expected
    mkdir "$MNT"
    mkfs -t ananke --size 64M "$IMAGE"
    mount -t ananke -o commit=3600 "$IMAGE" "$MNT"
    assert_eq "$(readlink "/proc/$(installed_status daemon_pid)/exe")" "$1/ananked" "the daemon"

    exec {file}>"$MNT/file"
    head -c 1M expected >&"$file"
    assert test "$(installed_status dirty_bytes)" -gt 0
    crash_daemon
    assert test "$(installed_status 'recent_recoveries[0] | .acted + .modified')" -gt 0
    tail -c 2M expected >&"$file"
    exec {file}>&-
    umount "$MNT"

    fsck -t ananke -n "$IMAGE"
    mount -t fuse.ananke "$IMAGE" "$MNT"
    cmp expected "$MNT/file"
    ananke umount "$MNT"
}

assert_nothing_installed() {
    assert_eq "$(find /run/layers -path '*/upper/*' -name '*ananke*' ! -type c -printf '%P ')" "" "what is left"
}
