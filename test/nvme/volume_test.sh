# shellcheck shell=bash
# Mounted volumes on emulated namespaces: under kills, controller resets, device errors and a loss of power.

# shellcheck source=test/nvme/qemu.sh
source "$(dirname "${BASH_SOURCE[0]}")/qemu.sh"

LBA_512=1 LBA_4096=2 WITNESS=3 # namespace ids

# Leaves the results in the folder "passthrough", and the volume mounted.
work_through_kills() {
    local kills
    mount_new_volume
    assert_eq "$(inside status_of backend)" nvme
    kills=$(inside work_under_kills passthrough) || fail "$kills"
    note "$kills kills on $TARGET"
    inside remount_volume
    inside verify_results passthrough
}

programs_work_through_kills() {
    use "${NG[${!1}]}"
    work_through_kills
    inside unmount_volume
}

# It follows programs_work_through_kills.
each_path_mounts_what_the_other_wrote() {
    use "${BLOCK[${!1}]}"
    inside mount_volume
    assert_eq "$(inside status_of backend)" block
    inside verify_results passthrough
    inside work block
    inside unmount_volume
    use "${NG[${!1}]}"
    inside check_volume
    inside mount_volume
    inside verify_results block
    inside unmount_volume
}

# The checks from here to the next rule share one mount of LBA_512.

the_standby_has_the_namespace_open() {
    local files
    inside wait_until 60 has_standby
    files=$(inside open_files_of standby_pid)
    assert_match "$files" "$TARGET"
    assert_match "$files" io_uring
}

a_mounted_namespace_is_claimed() {
    local disk=${BLOCK[LBA_512]}
    assert_fails 'already mounted' guest ananke mount "$TARGET" /run/scratch
    assert_fails "already mounted on $GUEST_MNT through $TARGET" guest mkfs.ananke -f "$disk"
    assert_fails 'in use' guest mkfs.ext4 -qF "$disk"
}

programs_work_through_controller_resets() {
    inside work_under_resets passthrough "$1"
}

the_next_daemon_waits_for_the_dead_ones_write() {
    local before
    before=$(inside status_of recoveries)
    guest mkdir "$GUEST_MNT/held"
    hold_write $LBA_512 guest start_job writer fsync_tool write "$GUEST_MNT/held" 8 8
    inside signal_daemon
    guest wait_until 60 grep -q -e '->' /proc/locks
    assert_eq "$(inside status_of recoveries)" "$before" "the number of finished recoveries"
    release_write $LBA_512
    guest finish_job writer
    assert_flushed held 8 8
}

# assert_flushed FOLDER FIRST LAST: a copy of LBA_512 that holds only what was flushed has those files whole.
assert_flushed() {
    export_image $LBA_512
    mount_volume
    "$TOOLS/nvme/fsync_tool" check "$MNT/$1" "$2" "$3"
    unmount_volume
    check_volume
}

# fsync_fails_until_the_data_is_written write|flush
fsync_fails_until_the_data_is_written() {
    local folder=$GUEST_MNT/$1
    guest mkdir "$folder"
    guest fsync_tool write "$folder" 1 2
    break_device $LBA_512 "$1"
    assert_fails "^fsync_tool: fsync $folder/3: Input/output error" guest fsync_tool write "$folder" 3 3
    assert_fails 'Input/output error' guest sync "$folder/3"
    inside signal_daemon
    guest start_job syncer sync "$folder/3"
    assert_fails 'Input/output error' guest finish_job syncer
    mend_device $LBA_512
    guest sync "$folder/3"
    assert_flushed "$1" 1 3
}

read_errors_give_eio_and_pass() {
    guest mkdir "$GUEST_MNT/read"
    guest fsync_tool write "$GUEST_MNT/read" 1 1
    inside remount_volume discard
    guest stat "$GUEST_MNT/read/1"
    break_device $LBA_512 read
    assert_fails 'Input/output error' guest fsync_tool check "$GUEST_MNT/read" 1 1
    mend_device $LBA_512
    guest fsync_tool check "$GUEST_MNT/read" 1 1
}

# stores_less_than BYTES: the fsync flushes, which is what shows the host a deallocation.
stores_less_than() {
    guest touch "$GUEST_MNT"
    guest sync "$GUEST_MNT"
    (($(stored_bytes $LBA_512) < $1))
}

freed_space_is_deallocated() {
    local full
    guest dd if=/dev/zero "of=$GUEST_MNT/big" bs=1M count=8 conv=fsync
    full=$(stored_bytes $LBA_512)
    guest rm "$GUEST_MNT/big"
    wait_until 60 stores_less_than $((full - (7 << 20)))
}

# The end of the shared mount.

# last_synced TARGET: the number of the last file that the guest has called fsynced. A line may be cut short.
last_synced() {
    awk -v target="$1" '$1 == target && /\r$/ { last = $3 } END { print last + 0 }' progress.log
}

have_synced() {
    (($(last_synced "${NG[LBA_512]}") >= $1 && $(last_synced "${NG[LBA_4096]}") >= $1))
}

# The witness shows that a write which was not flushed is really lost.
fsynced_files_outlive_the_machine() {
    local id folder=round$1 block=$(($1 * 2))
    local -A synced
    for id in $LBA_512 $LBA_4096; do
        use "${NG[id]}"
        inside mount_volume
        guest start_job "writer$id" on "$TARGET" sync_files_for_ever "$folder"
    done
    guest block_tool "${NG[WITNESS]}" "write=$block" flush "write=$((block + 1))"
    wait_until 300 have_synced $((10 + RANDOM % 30))
    sleep "0.$((RANDOM % 10))"
    cut_power
    for id in $LBA_512 $LBA_4096; do synced[$id]=$(last_synced "${NG[id]}"); done

    boot
    guest block_tool "${NG[WITNESS]}" "check=$block"
    assert_fails 'Bad message' guest block_tool "${NG[WITNESS]}" "check=$((block + 1))"
    for id in $LBA_512 $LBA_4096; do
        use "${NG[id]}"
        inside check_volume
        inside mount_volume
        guest fsync_tool check "$GUEST_MNT/$folder" 1 "${synced[$id]}"
        guest rm -r "$GUEST_MNT/$folder"
        unmount_and_check
    done
    note "${synced[$LBA_512]} and ${synced[$LBA_4096]} fsynced files were whole"
}

test_volumes() {
    local name round
    add_namespace $LBA_512 512
    add_namespace $LBA_4096 4096
    add_namespace $WITNESS 512 64M
    boot

    for name in LBA_512 LBA_4096; do
        check programs_work_through_kills $name
        check each_path_mounts_what_the_other_wrote $name
    done

    use "${NG[LBA_512]}"
    mount_new_volume commit=3600
    check the_standby_has_the_namespace_open
    check a_mounted_namespace_is_claimed
    check programs_work_through_controller_resets "${BLOCK[LBA_512]}"
    check the_next_daemon_waits_for_the_dead_ones_write
    for name in write flush; do check fsync_fails_until_the_data_is_written $name; done
    check read_errors_give_eio_and_pass
    check freed_space_is_deallocated
    unmount_and_check

    for ((round = 1; round <= $(scaled 1 10); round++)); do check fsynced_files_outlive_the_machine $round; done
    cut_power
}

a_remote_namespace_passes_the_device_suite() {
    guest env "ANANKE_SCRATCH_NAMESPACE=$TARGET" device_test
}

# The kernel tries to reconnect every 10 s, so the first attempt fails.
outage() {
    guest stop_serving
    "$@"
    sleep 12
    guest start_serving
}

opening_waits_for_the_connection() {
    outage guest start_job opener block_tool "$TARGET" write=9 flush check=9
    guest finish_job opener
}

# The second kill finds no standby, since none can get ready without the namespace.
work_and_kill_twice() {
    guest start_job worker on "$TARGET" work passthrough
    guest start_job syncer sync "$GUEST_MNT"
    inside signal_daemon
    sleep 2
    inside signal_daemon
}

programs_work_through_an_outage() {
    guest touch "$GUEST_MNT/dirty"
    outage work_and_kill_twice
    guest finish_job worker
    guest finish_job syncer
}

over_fabrics() {
    local remote
    add_namespace 1 4096 64M
    boot
    remote=$(guest serve_and_connect "${BLOCK[1]}") || fail "$remote"
    use "$remote"
    check a_remote_namespace_passes_the_device_suite
    check opening_waits_for_the_connection
    check work_through_kills
    check programs_work_through_controller_resets "${TARGET/ng/nvme}"
    check programs_work_through_an_outage
    unmount_and_check
    cut_power
}

if soaking; then
    test_volumes_on_a_newer_kernel() { on_newer_kernel test_volumes; }
    test_fabrics() { over_fabrics; }
    test_fabrics_on_a_newer_kernel() { on_newer_kernel over_fabrics; }
fi
