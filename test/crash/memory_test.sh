#!/bin/bash
# A full p-log or dirty area makes writers wait. It neither fails them nor takes more memory.
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

# In KiB. A soak uses the defaults.
DIRTY=$(scaled 4096 32768)
PLOG=$(scaled 512 4096)
CACHE=$(scaled 1024 65536)
LIMITS=$((DIRTY + 2 * PLOG + CACHE))
HUGE_PAGE=2048 # the first byte that the daemon uses of a fixed buffer may bring in a whole one

# The most that the daemon has ever had in memory, the shared region included, in KiB.
peak_memory() {
    awk '$1 == "VmHWM:" { print $2 }' "/proc/$(status_of daemon_pid)/status"
}

# Writes as much data as all the limits together, in small pieces, and logs more than fits in the p-log.
write_round() {
    dd if="$SCRATCH/data" of="$MNT/data$1" bs=8k status=none
    mkdir "$MNT/names"
    (cd "$MNT/names" && seq -f %0200g "$PLOG" | xargs touch)
    rm -r "$MNT/names"
    echo "$1" >&3
    echo "$1" >&4
}

test_ten_times_the_limits_and_files_held_open_take_no_more_memory() {
    local round warm peak
    head -c "${LIMITS}K" /dev/urandom >data
    format_volume "$((16 * LIMITS))K"
    mount_volume "commit=3600,dirty_size=${DIRTY}K,plog_size=${PLOG}K,cache_size=${CACHE}K"
    exec 3>"$MNT/held" 4>"$MNT/unlinked"
    rm "$MNT/unlinked"

    for round in 1 2; do write_round "$round"; done
    warm=$(peak_memory)
    for round in {3..12}; do write_round "$round"; done
    peak=$(peak_memory)
    note "peak memory: $warm KiB after writing twice the limits, $peak KiB after 10 times more"
    assert_eq "$(status_of recoveries)" 0 "the number of recoveries"
    assert test $((peak - warm)) -lt $((LIMITS / 2 + HUGE_PAGE))

    kill_daemon
    assert cmp <(seq 12) <(dd if=/dev/fd/4 iflag=direct bs=4k status=none)
    exec 3>&- 4>&-
    remount_volume
    assert cmp <(seq 12) "$MNT/held"
    for round in {1..12}; do assert cmp data "$MNT/data$round"; done
}
