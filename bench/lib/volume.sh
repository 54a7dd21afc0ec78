# shellcheck shell=bash
#
# The systems, and volumes of them. A volume is a folder under $SCRATCH with a sparse image and a mount point.
# These functions are called in conditions, where `set -e` is off, so each passes its failures up itself.

FUSE_PEERS=(fuse2fs ntfs-3g exfat-fuse)
STEP_SECONDS=600 # no mkfs, mount or workload may take longer

declare -A ANANKE_MODES=(
    [ananke]=''
    [writeback]=writeback
    [unprotected]='recovery=none,nomemcheck'
    [sync]=recovery=sync
    [fsync-all]=fsync=all
    [none]=recovery=none
)
declare -A volume_system volume_size

is_among() {
    [[ " ${*:2} " == *" $1 "* ]]
}

is_ananke() {
    [[ -v ANANKE_MODES[$1] || $1 =~ ^ananke:[[:alnum:]_=+.]+$ ]]
}

is_system() {
    is_ananke "$1" || is_among "$1" ext4 "${FUSE_PEERS[@]}"
}

ananke_options() {
    local options=${1#ananke:}
    [[ $1 == ananke:* ]] || options=${ANANKE_MODES[$1]}
    options=${options//+/,}${OPTIONS:+,$OPTIONS}
    echo "${options#,}"
}

# volume_define NAME SYSTEM [SIZE]: it is made when first needed. A name that is not defined is its own system.
volume_define() {
    volume_system[$1]=$2
    volume_size[$1]=${3:-4G}
}

system_of() {
    echo "${volume_system[$1]:-$1}"
}

# on_volume NAME COMMAND...: marks the command and its offspring so that volume_abandon finds them.
on_volume() {
    ANANKE_SCRATCH=$SCRATCH/$1 timeout --foreground -k 5 "$STEP_SECONDS" "${@:2}"
}

volume_format() {
    local image=$SCRATCH/$1/image
    mkdir -p "$SCRATCH/$1/mnt" && truncate -s "${volume_size[$1]:-4G}" "$image" || return
    case $(system_of "$1") in
    ext4) on_volume "$1" mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 "$image" ;;
    fuse2fs) on_volume "$1" mkfs.ext4 -q -O ^has_journal "$image" ;; # it cannot use one
    ntfs-3g) on_volume "$1" mkfs.ntfs -q -F -f "$image" ;;
    exfat-fuse) on_volume "$1" mkfs.exfat "$image" ;;
    *) on_volume "$1" "$BIN/mkfs.ananke" "$image" ;;
    esac >/dev/null
}

# A peer's daemon inherits the lock on `daemon`, so taking that lock waits for its end.
volume_mount() {
    local dir=$SCRATCH/$1 system device options
    system=$(system_of "$1")
    if is_among "$system" ext4 exfat-fuse; then
        device=$(losetup --find --show --direct-io=on "$dir/image") && echo "$device" >"$dir/loop" || return
    fi
    local peer=(on_volume "$1" flock "$dir/daemon")
    case $system in
    ext4) mount -t ext4 -o noatime "$device" "$dir/mnt" ;;
    fuse2fs) "${peer[@]}" fuse2fs "$dir/image" "$dir/mnt" -o noatime,big_writes,kernel_cache ;;
    ntfs-3g) "${peer[@]}" ntfs-3g -o noatime,big_writes "$dir/image" "$dir/mnt" ;;
    exfat-fuse) "${peer[@]}" mount.exfat-fuse -o noatime "$device" "$dir/mnt" ;;
    *)
        options=$(ananke_options "$system")
        on_volume "$1" "$BIN/ananke" mount ${options:+-o "$options"} "$dir/image" "$dir/mnt"
        ;;
    esac >/dev/null && mountpoint -q "$dir/mnt"
}

volume_unmount() {
    local dir=$SCRATCH/$1
    if is_ananke "$(system_of "$1")"; then
        on_volume "$1" "$BIN/ananke" umount "$dir/mnt"
        return
    fi
    on_volume "$1" umount "$dir/mnt" && on_volume "$1" flock "$dir/daemon" true || return
    [[ ! -e $dir/loop ]] || { losetup -d "$(<"$dir/loop")" && rm "$dir/loop"; }
}

volume_need() {
    [[ -d $SCRATCH/$1 ]] || { volume_format "$1" && volume_mount "$1"; }
}

# Remounts, with this image's pages dropped from the host's cache. The rest of the machine keeps its own.
volume_chill() {
    local image=$SCRATCH/$1/image
    volume_unmount "$1" && sync "$image" && dd if="$image" iflag=nocache count=0 status=none && volume_mount "$1"
}

# Removes a volume in any state, with its processes.
volume_abandon() {
    "$ROOT/test/support/sweep" "$SCRATCH/$1"
}

volume_names() {
    find "$SCRATCH" -mindepth 1 -maxdepth 1 -type d -printf '%f\n'
}

volumes_abandon() {
    local volume
    for volume in $(volume_names); do
        volume_abandon "$volume"
    done
}
