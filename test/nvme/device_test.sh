# shellcheck shell=bash
# The passthrough backend, mkfs and fsck on emulated namespaces. Nothing here mounts a volume.

# shellcheck source=test/nvme/qemu.sh
source "$(dirname "${BASH_SOURCE[0]}")/qemu.sh"

# Namespace ids. They leave gaps, so that they differ from the numbers in the nodes' names.
LBA_512=2 LBA_4096=5 HUGE=6 METADATA=7 PROTECTED=8 ZONED=9 LBA_8192=10 SHORT_TRANSFERS=20

# passes_the_device_suite LBA_512|LBA_4096|SHORT_TRANSFERS
passes_the_device_suite() {
    local output
    output=$(guest env "ANANKE_SCRATCH_NAMESPACE=${NG[${!1}]}" device_test) || fail "$output"
    assert_match "$output" '^pass '
}

both_nodes_hold_the_same_volume() {
    local id=${!1}
    guest mkfs.ananke -f "${NG[id]}"
    guest fsck.ananke -n "${NG[id]}"
    guest fsck.ananke -n "${BLOCK[id]}"
    guest mkfs.ananke -f "${BLOCK[id]}"
    guest fsck.ananke -n "${NG[id]}"
}

addresses_beyond_32_bits_do_not_wrap() {
    local block=$((2 ** 32 / 8 + 3))
    assert_match "$(guest block_tool "${NG[HUGE]}" size write=3 "write=$block")" "^$((2049 * 2 ** 18)) "
    guest block_tool "${BLOCK[HUGE]}" check=3 "check=$block"
}

mkfs_deallocates_unless_told_not_to() {
    guest dd if=/dev/zero "of=${BLOCK[LBA_512]}" bs=1M seek=32 count=8 oflag=direct conv=fsync
    guest mkfs.ananke -f --no-discard "${NG[LBA_512]}"
    assert test "$(stored_bytes $LBA_512)" -ge $((8 << 20))
    guest mkfs.ananke -f "${NG[LBA_512]}"
    assert test "$(stored_bytes $LBA_512)" -lt $((1 << 20))
}

what_is_unsupported_is_refused_by_name() {
    assert_fails 'is an NVMe controller, not a namespace' guest mkfs.ananke /dev/nvme0
    assert_fails 'metadata \(8 bytes a block\) is not supported' guest mkfs.ananke "${NG[METADATA]}"
    assert_fails 'protection information \(type 1\) is not supported' guest mkfs.ananke "${NG[PROTECTED]}"
    assert_fails 'zoned namespaces are not supported' guest mkfs.ananke "${NG[ZONED]}"
    assert_fails 'blocks of 2\^13 bytes are not supported' guest mkfs.ananke "${NG[LBA_8192]}"
}

other_data_is_refused_without_force() {
    local node=${NG[LBA_512]} disk=${BLOCK[LBA_512]}
    guest mkfs.ananke -f "$node"
    assert_fails 'already holds an Ananke filesystem' guest mkfs.ananke "$node"
    guest mkfs.ext4 -qF "$disk"
    assert_fails 'already holds an ext4 filesystem' guest mkfs.ananke "$node"
    guest mkfs.ananke -f "$node"
    guest dd if=/dev/zero "of=$disk" bs=1M count=1 conv=fsync
    guest sh -c "printf 'label: gpt\n,\n' | sfdisk -q $disk"
    guest test -b "${disk}p1"
    assert_fails 'already holds a gpt partition table' guest mkfs.ananke "$node"
    guest mkfs.ananke -f "$node"
    guest test ! -e "${disk}p1"
}

a_namespace_in_use_is_refused_even_with_force() {
    local node=${NG[LBA_512]} disk=${BLOCK[LBA_512]}
    guest load_modules crc32c_generic ext4
    guest mkdir ext4
    guest mkfs.ext4 -qF "$disk"
    guest mount "$disk" ext4
    assert_fails "already mounted on /run/scratch/ext4 through $disk" guest mkfs.ananke -f "$node"
    assert_fails 'already mounted' guest fsck.ananke -y "$node"
    guest fsck.ananke -n "${NG[LBA_4096]}" # its neighbour on the controller is free
    guest umount ext4

    guest sh -c "printf 'label: gpt\n,\n' | sfdisk -q --wipe always $disk"
    guest mkfs.ext4 -qF "${disk}p1"
    guest mount "${disk}p1" ext4
    assert_fails 'in use \(a mounted partition' guest mkfs.ananke -f "$node"
    guest umount ext4
    guest mkfs.ananke -f "$node"
}

forbidden_passthrough_names_the_block_device() {
    local node=${NG[LBA_4096]} disk=${BLOCK[LBA_4096]} mkfs=$BIN/mkfs.ananke
    local remedy="use the block device $disk instead"
    assert_fails "io_uring is disabled or forbidden here; $remedy" \
        guest sandbox_tool no-io-uring "$mkfs" -f "$node"
    guest cp "$mkfs" /run/mkfs # the tree may be closed to other users
    guest chmod 666 "$disk"
    assert_fails "no permission to open it; run as root, or $remedy" guest as_nobody /run/mkfs -f "$node"
    guest chmod 666 "$node"
    if [[ $RELEASE == 6.1 ]]; then
        assert_fails "only with CAP_SYS_ADMIN; $remedy" guest as_nobody /run/mkfs -f "$node"
    else
        guest as_nobody /run/mkfs -f "$node"
    fi
    guest as_nobody /run/mkfs -f "$disk"
}

# a_passing_error_is_retried_and_a_lasting_one_reported read|write|flush
a_passing_error_is_retried_and_a_lasting_one_reported() {
    local steps=("${NG[LBA_512]}" write=9 flush check=9)
    # Opening reads once, so as to try passthrough out, and would use up a single read error.
    if [[ $1 != read ]]; then
        break_device $LBA_512 "$1" once
        guest block_tool "${steps[@]}"
    fi
    break_device $LBA_512 "$1"
    assert_fails "cannot $1.*: [A-Z].*\(NVMe status 0x[0-9a-f]+, 5 retries\)" guest block_tool "${steps[@]}"
    mend_device $LBA_512
    guest block_tool "${steps[@]}"
}

only_a_volatile_cache_is_flushed() {
    break_device $LBA_512 flush
    guest env ANANKE_HIDE_CACHE=1 block_tool "${NG[LBA_512]}" write=9 flush
    assert_fails 'cannot flush' guest block_tool "${NG[LBA_512]}" write=9 flush
    mend_device $LBA_512
}

# kill_writer BLOCK: leaves a dead process's write to that block in flight.
kill_writer() {
    hold_write $LBA_512 guest start_job writer block_tool "${NG[LBA_512]}" fence "write=$1"
    guest kill_job writer
}

the_fence_waits_for_a_dead_writer() {
    kill_writer 100
    guest start_job successor block_tool "${NG[LBA_512]}" fence check=100
    guest wait_until 60 grep -q -e '->' /proc/locks
    release_write $LBA_512
    guest finish_job successor
}

without_the_fence_the_successor_reads_too_early() {
    kill_writer 101
    assert_fails 'check=101: Bad message' guest sandbox_tool no-fence block_tool "${NG[LBA_512]}" fence check=101
    release_write $LBA_512
    guest block_tool "${NG[LBA_512]}" fence check=101
}

the_block_device_waits_for_a_dead_writer_too() {
    kill_writer 102
    guest start_job successor mkfs.ananke -f "${BLOCK[LBA_512]}"
    guest wait_until 60 grep -q -e '->' /proc/locks
    release_write $LBA_512
    guest finish_job successor
}

test_passthrough() {
    local name
    add_namespace $LBA_512 512 64M
    add_namespace $LBA_4096 4096 64M
    add_namespace $HUGE 512 2049G
    add_namespace $METADATA 512 64M ms=8
    add_namespace $PROTECTED 512 64M ms=8,pi=1
    add_namespace $ZONED 4096 64M zoned=on,zoned.zone_size=4M
    add_namespace $LBA_8192 8192 64M
    add_controller mdts=2,max_ioqpairs=1
    add_namespace $SHORT_TRANSFERS 512 64M
    boot

    for name in LBA_512 LBA_4096 SHORT_TRANSFERS; do check passes_the_device_suite $name; done
    for name in LBA_512 LBA_4096; do check both_nodes_hold_the_same_volume $name; done
    check addresses_beyond_32_bits_do_not_wrap
    check mkfs_deallocates_unless_told_not_to
    check what_is_unsupported_is_refused_by_name
    check other_data_is_refused_without_force
    check a_namespace_in_use_is_refused_even_with_force
    check forbidden_passthrough_names_the_block_device
    for name in read write flush; do check a_passing_error_is_retried_and_a_lasting_one_reported $name; done
    check only_a_volatile_cache_is_flushed
    check the_fence_waits_for_a_dead_writer
    check without_the_fence_the_successor_reads_too_early
    check the_block_device_waits_for_a_dead_writer_too
    cut_power
}

if soaking; then
    test_passthrough_on_a_newer_kernel() { on_newer_kernel test_passthrough; }
fi
