#!/bin/bash
# x-systemd.automount. It runs in a guest, because not every kernel has autofs.
# shellcheck source=test/nvme/qemu.sh
source "$(dirname "${BASH_SOURCE[0]}")/../nvme/qemu.sh"

test_the_helper_mounts_over_an_automount_trap() {
    add_namespace 1 4096 64M
    boot
    local disk=${BLOCK[1]} dir=/run/trap
    guest load_modules autofs4
    guest mkdir $dir
    guest mkfs.ananke -q "$disk"
    guest ananke mount "$disk" $dir
    guest cp "$ROOT/Makefile" $dir
    guest ananke umount $dir

    guest "$TOOLS/install/automount_tool" $dir $dir/Makefile mount.ananke "$disk" $dir -o x-systemd.automount >seen ||
        fail "the automount failed: $(<seen)"
    cmp seen "$ROOT/Makefile"
    guest ananke umount $dir
    cut_power
}
