#!/bin/bash
# The system's own mount, umount, mkfs, fsck, df and findmnt, on the installed programs.
# shellcheck source=test/install/system.sh
source "$(dirname "${BASH_SOURCE[0]}")/system.sh"

# installed FUNCTION [ARGUMENT...]: runs it on a machine that has had `make install`.
installed() {
    need_root
    mkdir "$MNT"
    in_sandbox install_and_run "$@"
}

install_and_run() {
    make_here install
    hide_source
    "$@"
}

new_disk() {
    need_root
    truncate -s 64M "$IMAGE"
    attach_loop "$IMAGE"
}

# assert_mounted SOURCE TYPE
assert_mounted() {
    assert_eq "$(LC_ALL=C.UTF-8 findmnt -n -o SOURCE "$MNT")" "$1" "the source in findmnt"
    assert_eq "$(LC_ALL=C.UTF-8 df --output=source "$MNT" | tail -n 1)" "$1" "the source in df"
    assert_eq "$(findmnt -n -o FSTYPE "$MNT")" "$2" "the type"
}

assert_option() {
    assert_match ",$(findmnt -n -o OPTIONS "$MNT")," ",$1,"
}

# mount_by_each_type TARGET KERNEL_TYPE
mount_by_each_type() {
    local type
    mkfs -t ananke -L data "$1"
    for type in ananke fuse.ananke fuseblk.ananke; do
        mount -t "$type" -o nosuid,workers=3 "$1" "$MNT"
        assert_mounted "$1" "$2"
        assert_option nosuid
        assert_eq "$(installed_status workers)" 3
        echo "$type" >>"$MNT/types"
        umount "$MNT"
    done
    fsck -t ananke "$1"
    mount -r -t ananke "$1" "$MNT"
    assert_eq "$(xargs <"$MNT/types")" "ananke fuse.ananke fuseblk.ananke"
    assert_fails 'Read-only' touch "$MNT/new"
    umount "$1"
}

test_each_type_mounts_an_image() {
    truncate -s 64M "an image, é"
    installed mount_by_each_type "$SCRATCH/an image, é" fuse.ananke
}

test_each_type_mounts_a_block_device() {
    local disk
    disk=$(new_disk)
    installed mount_by_each_type "$disk" fuseblk.ananke
}

remount() {
    mkfs -t ananke -q -f "$1"
    mount -t ananke "$1" "$MNT"
    mount -o remount,ro,noexec "$MNT"
    assert_option noexec
    assert_fails 'Read-only' touch "$MNT/new"
    mount -o remount,rw "$MNT"
    touch "$MNT/new"
    umount "$MNT"

    mount -t ananke -o ro "$1" "$MNT"
    assert_fails 'mounted read-only' mount -o remount,rw "$MNT"
    assert_option ro
    ananke umount "$MNT"
}

remount_each() {
    remount "$1"
    losetup -d "$1"
    remount "$IMAGE"
}

test_a_remount_reaches_the_helper() {
    local disk
    disk=$(new_disk)
    installed remount_each "$disk"
}

mount_all() {
    mkdir "other place" never
    mkfs -t ananke -q "$1"
    mkfs -t ananke -q --size 32M other.img
    cat >/etc/fstab <<END
$1 $MNT ananke defaults,nofail,_netdev,x-systemd.device-timeout=5,x-systemd.requires=a.service,commit=7 0 2
$SCRATCH/other.img $SCRATCH/other\\040place fuse.ananke defaults 0 0
$SCRATCH/missing.img $SCRATCH/never ananke noauto 0 0
END
    assert_match "$(fsck -A -a)" "$1: clean"
    mount -a
    mount -a # finds them mounted
    assert_mounted "$1" fuseblk.ananke
    assert_match "$(installed_status options)" commit=7
    assert mountpoint -q "other place"
    assert_fails 'missing.img: No such file' mount "$SCRATCH/never"
    assert_eq "$STATUS" 32 "the exit status"
    umount "$MNT"
    ananke umount "other place"
}

test_fstab_lines_are_checked_and_mounted() {
    local disk
    disk=$(new_disk)
    installed mount_all "$disk"
}

mount_missing_disk() {
    echo "$SCRATCH/unplugged $MNT ananke nofail 0 0" >/etc/fstab
    mount -a
    assert_fails 'not a mountpoint' mountpoint "$MNT"
    truncate -s 32M unplugged
    assert_fails 'mkfs.ananke' mount -a # only absence is excused
}

test_nofail_lets_a_target_be_missing() {
    installed mount_missing_disk
}

as_nobody() {
    setpriv --reuid nobody --regid nogroup --clear-groups env PATH=/usr/local/bin:/usr/bin:/bin "$@"
}

mount_as_user() {
    chown nobody "$SCRATCH" "$MNT"
    echo "$IMAGE $MNT ananke noauto,user 0 0" >/etc/fstab
    as_nobody mkfs.ananke -q --size 32M "$IMAGE"
    as_nobody mount "$MNT"
    assert_option "user_id=$(id -u nobody)"
    assert_option nosuid
    as_nobody cp /etc/fstab "$MNT"
    crash_daemon
    as_nobody umount "$MNT"
    as_nobody fsck.ananke "$IMAGE"
    mount "$MNT"
    cmp /etc/fstab "$MNT/fstab"
    ananke umount "$MNT"
}

test_a_user_mounts_and_unmounts_an_fstab_line() {
    installed mount_as_user
}

leave_the_session() {
    local role
    mkfs -t ananke -q --size 32M "$IMAGE"
    mount -t ananke "$IMAGE" "$MNT"
    for role in supervisor daemon standby; do
        assert test "$(ps -o sid= "$(installed_status ${role}_pid)")" -ne "$(ps -o sid= $$)"
    done
    ananke umount "$MNT"
}

test_a_mount_is_out_of_reach_of_its_terminal() {
    installed leave_the_session
}

pass_on_failures() {
    mkfs -t ananke -q --size 32M "$IMAGE"
    assert_fails 'give -f' mkfs -t ananke "$IMAGE"
    assert_fails "unknown mount option 'comit=1'" mount -t ananke -o comit=1 "$IMAGE" "$MNT"
    assert_eq "$STATUS" 1 "the status of mount"

    dd if=/dev/zero of="$IMAGE" bs=4k count=1 conv=notrunc status=none
    assert_fails superblock fsck -t ananke -n "$IMAGE"
    assert_eq "$STATUS" 4 "the status of a check"
    assert_fails repaired fsck -t ananke -y "$IMAGE"
    assert_eq "$STATUS" 1 "the status of a repair"
    fsck -t ananke -C "$IMAGE"
}

test_messages_and_exit_statuses_come_through() {
    installed pass_on_failures
}
