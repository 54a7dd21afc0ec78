#!/bin/bash
# Only the owner of a mount, and root, can reach its processes.
# shellcheck source=test/supervisor/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# Prints the address of this mount's control socket: the one that its supervisor holds.
# It can fail, as the kernel's listing skips a line when other sockets close meanwhile.
control_address() {
    local inodes
    inodes=$(find "/proc/$(current supervisor_pid)/fd" -lname 'socket:*' -printf '%l ' 2>/dev/null || true)
    awk -v inodes="$inodes" '$8 ~ /^@ananke/ && index(inodes, "[" $7 "]") { print substr($8, 2); exit }' /proc/net/unix |
        grep .
}

install_peer() {
    install_programs
    install -m 755 "$TOOLS/supervisor/peer_tool" "$BIN"
}

test_another_user_is_refused_by_the_commands_and_by_the_supervisor() {
    local command address
    need_root
    install_peer
    begin
    for command in status restart plog grow umount; do
        assert_refused 1 'permission denied' as_user "$OTHER_ID" "$BIN/ananke" "$command" "$MNT"
    done
    address=$(wait_until 60 control_address)
    assert_eq "$("$BIN/peer_tool" call "$address" | xargs)" 'hello done'
    assert_eq "$(as_user "$OTHER_ID" "$BIN/peer_tool" call "$address")" closed
    assert_fails 'Permission denied' as_user "$OTHER_ID" cat "$(region_of "$(current daemon_pid)")"
    conclude
}

test_commands_do_not_take_another_user_for_the_supervisor() {
    local address pids
    need_root
    install_peer
    format_volume 64M
    mount_volume
    address=$(wait_until 60 control_address)
    read -ra pids < <(three_pids)
    as_user "$OTHER_ID" "$BIN/peer_tool" mock "${address%/*}/other" >other &
    wait_until 60 test -s other
    assert status_is supervisor_pid "${pids[0]}"

    kill -STOP "${pids[@]}"
    kill -KILL "${pids[@]}"
    wait_until 60 no_process_is_left
    assert_refused 1 'no supervisor' ananke restart "$MNT"
    assert_eq "$(<other)" listening "what the other user heard"

    # The mock is good enough: run by the owner, it is believed.
    "$BIN/peer_tool" mock "${address%/*}/owner" >owner &
    wait_until 60 test -s owner
    ananke restart "$MNT"
    assert_eq "$(xargs <owner)" 'listening restart'
}

test_the_region_cannot_be_resized() {
    local region
    begin
    region=$(region_of "$(current daemon_pid)")
    assert_fails 'not permitted' truncate --size=0 "$region"
    assert_fails 'not permitted' truncate --size=+1M "$region"
    conclude
}

# inheritable_fds PID: prints the descriptors above 2 that a program run by that process would get.
inheritable_fds() {
    local file flags
    for file in "/proc/$1/fdinfo"/*; do
        flags=$(awk '$1 == "flags:" { print $2 }' "$file" 2>/dev/null) || continue
        ((${file##*/} <= 2 || flags & 8#2000000)) || echo "${file##*/}"
    done
}

test_no_descriptor_leaks_into_or_out_of_the_mount() {
    local pid
    format_volume 64M
    exec 7>inherited
    assert_match "$(inheritable_fds $$)" 7
    mount_volume
    kill -KILL "$(current supervisor_pid)"
    wait_until 60 status_is supervisors_replaced 1
    ananke restart "$MNT"
    for pid in $(three_pids); do
        assert_eq "$(inheritable_fds "$pid")" '' "what $pid would pass on"
        assert_eq "$(find "/proc/$pid/fd" -lname "$SCRATCH/inherited")" '' "what $pid has inherited"
        assert_eq "$(readlink "/proc/$pid/cwd")" /
    done
}

# has_at_most_fds PID COUNT
has_at_most_fds() {
    local fds=("/proc/$1/fd"/*)
    ((${#fds[@]} <= $2))
}

test_recoveries_and_commands_do_not_use_up_descriptors() {
    local supervisor fds
    format_volume 64M
    mount_volume
    supervisor=$(current supervisor_pid)
    fds=("/proc/$supervisor/fd"/*)
    for _ in {1..5}; do
        kill_daemon
        ananke restart "$MNT"
        ananke plog "$MNT" >/dev/null
    done
    wait_until 60 has_at_most_fds "$supervisor" "${#fds[@]}"
}
