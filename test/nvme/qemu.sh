# shellcheck shell=bash
#
# A QEMU guest with emulated NVMe, for the tests in this folder. A test adds controllers and namespaces, boots,
# and then runs commands there with `guest`. The guest sees the host's files read-only, and has no network card.
#
# A namespace is known by its id, which is unique among all controllers. Its bytes pass through a blkdebug
# node, which can fail or hold requests, to the qcow2 file storeID.
#
# QEMU keeps the qcow2 tables in its own memory until the guest flushes. So, as on a device with a volatile
# cache, what was written to new places and not flushed is lost when QEMU is killed.

# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

TEST_SECONDS=$(scaled 1200 7200) # the first test to run also downloads the kernel
KERNEL_PACKAGE=${ANANKE_KERNEL:-linux-image-amd64}
NEWER_KERNEL_PACKAGE=linux-image-6.12-amd64
devices=() controllers=0 namespaces=0 filters=0

# on_newer_kernel TEST: a soak repeats each test with this.
on_newer_kernel() {
    KERNEL_PACKAGE=$NEWER_KERNEL_PACKAGE
    "$1"
}

# check FUNCTION [ARGUMENT...]: a boot is slow, so one test makes many checks, and each is reported.
check() {
    local began=$SECONDS
    echo "checking $*"
    "$@"
    echo "pass nvme: Linux $RELEASE: $* ($((SECONDS - began)) s)" >>"${ANANKE_REPORT:-/dev/stderr}"
}

# add_controller [PROPERTIES]: the namespaces that follow belong to it.
add_controller() {
    ((++controllers))
    devices+=(-device "nvme,id=controller$controllers,serial=ananke$controllers${1:+,$1}")
}

# add_namespace ID LBA_BYTES [SIZE [PROPERTIES]]
add_namespace() {
    local id=$1 properties=logical_block_size=$2,physical_block_size=$2${4:+,$4}
    ((controllers > 0)) || add_controller
    ((++namespaces))
    qemu-img create -q -f qcow2 -o cluster_size=4096 "store$id" "${3:-256M}"
    devices+=(-blockdev "qcow2,node-name=store$id,discard=unmap,file.driver=file,file.filename=store$id,file.cache.no-flush=on"
        -blockdev "blkdebug,node-name=healthy$id,discard=unmap,image=store$id"
        -device "nvme-ns,id=namespace$id,bus=controller$controllers,nsid=$id,drive=healthy$id,$properties")
}

# Sets ${NG[ID]} and ${BLOCK[ID]} to the generic node and the block device of each namespace.
find_nodes() {
    local id name nodes
    NG=() BLOCK=()
    nodes=$(guest list_namespaces "$namespaces")
    while read -r id name; do
        # shellcheck disable=SC2034 # these are for the tests
        NG[id]=/dev/${name/nvme/ng} BLOCK[id]=/dev/$name
    done <<<"$nodes"
}

# Shows the end of the guest's console if the test has failed.
show_console() {
    (($? == 0)) || tail -n 25 qemu.log console.log >&2
}

# Newer processors make programs copy memory in ways that are slow to emulate.
start_qemu() {
    local line='console=ttyS0 quiet panic=-1 oops=panic mitigations=off init_on_alloc=0 cryptomgr.notests no_timer_check'
    # Over the loopback, nvmet copies straight from the sender's pages. When a fragment spans two adjacent huge pages,
    # Linux 6.1 takes that for an overflow and panics.
    line+=' hardened_usercopy=off'
    rm -f {serial,monitor}.{in,out}
    mkfifo {serial,monitor}.{in,out}
    stdbuf -oL qemu-system-x86_64 -accel tcg -cpu Westmere -smp 2 -m 1G -nodefaults -nic none -display none \
        -no-reboot -kernel "$1/vmlinuz" -initrd "$1/initramfs" -append "$line" \
        -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
        -serial file:console.log -serial pipe:serial -serial file:progress.log -qmp pipe:monitor \
        "${devices[@]}" >qemu.log 2>&1 &
    qemu_pid=$!
    # Opened both ways, so that none of these waits for QEMU.
    exec {serial_in}<>serial.in {serial_out}<>serial.out {monitor_in}<>monitor.in {monitor_out}<>monitor.out
}

# receive FD: leaves a line in $REPLY, and fails the test if QEMU ends first.
receive() {
    local start=''
    until IFS= read -r -t 1 -u "$1"; do
        start+=$REPLY
        kill -0 "$qemu_pid" 2>/dev/null || fail "QEMU has ended"
    done
    REPLY=$start$REPLY
}

boot() {
    local kernel
    [[ $(dpkg --print-architecture 2>/dev/null) == amd64 ]] || skip "the guest needs Debian on x86-64"
    kernel=$("$ROOT/test/nvme/kernel" "$KERNEL_PACKAGE")
    trap show_console EXIT
    start_qemu "$kernel"
    monitor '{"execute": "qmp_capabilities"}'
    receive "$serial_out"
    printf '%q ' env -i PATH=/usr/sbin:/usr/bin LC_ALL=C "KERNEL=$kernel" "ANANKE_SEED=$SEED" \
        "ANANKE_SOAK=${ANANKE_SOAK:-}" ANANKE_SCRATCH=/run/scratch "$ROOT/test/nvme/guest" >&"$serial_in"
    echo >&"$serial_in"
    find_nodes
    RELEASE=$(guest cut -d. -f1,2 /proc/sys/kernel/osrelease)
}

cut_power() {
    kill -KILL "$qemu_pid"
    wait "$qemu_pid" 2>/dev/null || true
    exec {serial_in}>&- {serial_out}>&- {monitor_in}>&- {monitor_out}>&-
}

# guest COMMAND...: runs a program, or a function of test/nvme/guest, and gives its output and its status.
guest() {
    echo "${*@Q}" >&"$serial_in"
    while receive "$serial_out"; do
        case $REPLY in
        'status '*) return "${REPLY#status }" ;;
        *) echo "${REPLY#output }" ;;
        esac
    done
}

# Chooses the target of the next three functions.
use() {
    TARGET=$1
    # shellcheck disable=SC2034 # it is for the tests
    GUEST_MNT=/run/scratch/${1##*/}/mnt
}

# inside FUNCTION...: a function of lib.sh or workload.sh, in the guest and on the target.
inside() {
    guest on "$TARGET" "$@"
}

mount_new_volume() {
    guest mkfs.ananke -qf "$TARGET"
    inside mount_volume "$@"
}

unmount_and_check() {
    inside unmount_volume
    inside check_volume
}

# monitor JSON: a QMP command, which must succeed.
monitor() {
    echo "$1" >&"$monitor_in"
    while receive "$monitor_out"; do
        [[ $REPLY != '{"error"'* ]] || fail "QEMU refused $1: $REPLY"
        [[ $REPLY != '{"return"'* ]] || return 0
    done
}

# route ID NODE: sends the namespace's requests through that blkdebug node. It flushes nothing.
route() {
    monitor "$(jq -cn --arg path "/machine/peripheral/namespace$1" --arg node "$2" \
        '{execute: "qom-set", arguments: {path: $path, property: "drive", value: $node}}')"
}

# break_device ID read|write|flush [once]: from now on every such request fails, or just the next.
break_device() {
    ((++filters))
    monitor "$(jq -cn --arg name "broken$filters" --arg image "store$1" --arg type "$2" --arg once "${3:-}" \
        '{execute: "blockdev-add", arguments: {driver: "blkdebug", "node-name": $name, discard: "unmap",
          image: $image, "inject-error": [{event: "none", iotype: $type, errno: 5, once: ($once != "")}]}}')"
    route "$1" "broken$filters"
}

mend_device() {
    route "$1" "healthy$1"
}

# debug_device ID COMMAND: a command of qemu-io(1).
debug_device() {
    monitor "$(jq -cn --arg line "qemu-io -d namespace$1 \"$2\"" \
        '{execute: "human-monitor-command", arguments: {"command-line": $line}}')"
}

count_held_writes() {
    grep -c 'Suspended request' qemu.log || true
}

held_writes_exceed() {
    (($(count_held_writes) > $1))
}

# hold_write ID COMMAND...: runs the command, and returns when the namespace has a write that it does not finish.
hold_write() {
    local before
    before=$(count_held_writes)
    debug_device "$1" 'break pwritev held'
    "${@:2}"
    wait_until 60 held_writes_exceed "$before"
}

release_write() {
    debug_device "$1" 'resume held'
}

# stored_bytes ID: how much of the namespace is allocated, as of its last flush.
stored_bytes() {
    qemu-img map --force-share --output=json "store$1" | jq '[.[] | select(.data) | .length] | add // 0'
}

# export_image ID: copies the namespace, as of its last flush, to $IMAGE on the host.
export_image() {
    qemu-img convert --force-share -O raw "store$1" "$IMAGE"
}
