# shellcheck shell=bash
# NVMe over TCP within the guest: the kernel's target serves a block device to the kernel's host, on loopback.

SUBSYSTEM=nqn.2024-01.test.ananke:volume
NVMET=/sys/kernel/config/nvmet

# Prints the generic node of the remote namespace, once it is there.
remote_namespace() {
    local folder nodes
    for folder in /sys/class/nvme-subsystem/* /sys/class/nvme/*; do
        nodes=("$folder"/ng*n*)
        [[ $(<"$folder/subsysnqn") == "$SUBSYSTEM" && -e /dev/${nodes[0]##*/} ]] || continue
        echo "/dev/${nodes[0]##*/}"
        return
    done
    return 1
}

start_serving() {
    ln -s "$NVMET/subsystems/$SUBSYSTEM" "$NVMET/ports/1/subsystems/"
}

# Drops the connection, and refuses new ones.
stop_serving() {
    rm "$NVMET/ports/1/subsystems/$SUBSYSTEM"
}

# serve_and_connect BLOCK_DEVICE: prints the generic node that leads to it over TCP.
serve_and_connect() {
    local subsystem=$NVMET/subsystems/$SUBSYSTEM port=$NVMET/ports/1
    load_modules nvmet-tcp nvme-tcp
    busybox ip link set lo up
    mount -t configfs configfs /sys/kernel/config
    mkdir "$subsystem" "$subsystem/namespaces/1" "$port"
    echo 1 >"$subsystem/attr_allow_any_host"
    echo -n "$1" >"$subsystem/namespaces/1/device_path"
    echo 1 >"$subsystem/namespaces/1/enable"
    echo tcp >"$port/addr_trtype"
    echo ipv4 >"$port/addr_adrfam"
    echo 127.0.0.1 >"$port/addr_traddr"
    echo 4420 >"$port/addr_trsvcid"
    start_serving
    echo -n "transport=tcp,traddr=127.0.0.1,trsvcid=4420,nqn=$SUBSYSTEM" >/dev/nvme-fabrics
    wait_until 60 remote_namespace
}
