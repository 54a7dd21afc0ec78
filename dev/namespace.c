#include "dev/namespace.h"

#include <libnvme.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "util/target.h"

enum {
    MIN_LBA_SHIFT = 9,
    MAX_LBA_SHIFT = 12,
    /* MDTS counts the controller's smallest page, which is at least this. */
    CONTROLLER_PAGE_BYTES = 4096,
    MAX_TRANSFER_BYTES = 1 << 20,
    /* Short enough for any device to finish within the kernel's command timeout. */
    MAX_DEALLOCATE_BYTES = 1 << 30,
    DELAY_UNIT_MS = 100,
    DELAY_FIELD_SHIFT = 11,
    /* As many as the kernel grants its own commands. */
    DEVICE_RETRIES = 5,
    /* The pauses double, and then stay at about a second for TARGET_OUTAGE_SECONDS. */
    FIRST_PATH_PAUSE_MS = 8,
    PATH_PAUSE_DOUBLINGS = 7,
    PATH_RETRIES = PATH_PAUSE_DOUBLINGS + TARGET_OUTAGE_SECONDS,
};

/* Each is a page of its own, as the controller writes it. */
struct identity {
    struct nvme_id_ctrl controller;
    struct nvme_id_ns namespace;
};
static_assert(sizeof(struct identity) == 2 * BLOCK_BYTES, "Identify returns 4096 bytes");

int namespace_refuse(const char *name, const char *block_path, int code, struct error *error)
{
    const char *cause = strerror(-code);
    if (code == -EACCES)
        cause = "the kernel allows it only with CAP_SYS_ADMIN";
    else if (code == -EPERM || code == -ENOSYS)
        cause = "io_uring is disabled or forbidden here";
    else if (code == -EOPNOTSUPP || code == -ENOTTY || code == -EINVAL)
        cause = "this kernel does not support it";
    return error_set(error, code, "%s: cannot use NVMe passthrough: %s; use the block device %s instead",
                     name, cause, block_path);
}

/* Returns 0, an NVMe status or a negative errno. */
static int ask(int fd, uint32_t *id, struct identity *identity)
{
    int result = nvme_get_nsid(fd, id);
    if (result == 0)
        result = nvme_identify_ctrl(fd, &identity->controller);
    if (result == 0)
        result = nvme_identify_ns(fd, *id, &identity->namespace);
    return result < 0 ? -errno : result;
}

static int ask_patiently(int fd, struct nvme_namespace *namespace, struct identity *identity)
{
    for (uint32_t retries = 0, pause_ms = 0;; retries++) {
        const int result = ask(fd, &namespace->id, identity);
        if (result == 0 || !namespace_should_retry(namespace, result, retries, &pause_ms))
            return result;
        (void)poll(NULL, 0, (int)pause_ms);
    }
}

static int read_format(const struct nvme_id_ns *identity, const char *name, struct nvme_namespace *namespace,
                       struct error *error)
{
    static const char remedy[] = "reformat it with plain 512 or 4096-byte blocks (`nvme format`)";
    uint8_t index = 0;
    nvme_id_ns_flbas_to_lbaf_inuse(identity->flbas, &index);
    const struct nvme_lbaf *format = &identity->lbaf[index];
    if (identity->dps & NVME_NS_DPS_PI_MASK)
        return error_set(error, -EMEDIUMTYPE, "%s: protection information (type %d) is not supported; %s",
                         name, identity->dps & NVME_NS_DPS_PI_MASK, remedy);
    if (format->ms != 0)
        return error_set(error, -EMEDIUMTYPE, "%s: metadata (%u bytes a block) is not supported; %s", name,
                         format->ms, remedy);
    if (format->ds < MIN_LBA_SHIFT || format->ds > MAX_LBA_SHIFT)
        return error_set(error, -EMEDIUMTYPE, "%s: blocks of 2^%u bytes are not supported; %s", name,
                         format->ds, remedy);
    namespace->lba_bytes = UINT32_C(1) << format->ds;
    namespace->blocks = identity->nsze / (BLOCK_BYTES / namespace->lba_bytes);
    return 0;
}

/* The kernel never splits a passthrough command, and it knows the device's quirks: obey its limits too. */
static uint32_t within_kernel_limit(uint64_t bytes, const char *block_path, const char *limit, uint64_t unit)
{
    uint64_t value = 0;
    if (target_block_attribute(block_path, limit, &value) == 0)
        bytes = min_u64(bytes, value * unit);
    return (uint32_t)round_down(bytes, BLOCK_BYTES);
}

static void read_limits(const struct nvme_id_ctrl *controller, const char *block_path,
                        struct nvme_namespace *namespace)
{
    uint64_t bytes = MAX_TRANSFER_BYTES;
    if (controller->mdts != 0 && controller->mdts < 32)
        bytes = min_u64(bytes, (uint64_t)CONTROLLER_PAGE_BYTES << controller->mdts);
    bytes = within_kernel_limit(bytes, block_path, "queue/max_hw_sectors_kb", KIB);
    /* At worst no two pages of a buffer are adjacent, and each is a segment. */
    bytes = within_kernel_limit(bytes, block_path, "queue/max_segments", BLOCK_BYTES);
    namespace->transfer_bytes = (uint32_t)max_u64(bytes, BLOCK_BYTES);

    bytes = controller->oncs & NVME_CTRL_ONCS_DSM ? MAX_DEALLOCATE_BYTES : 0;
    namespace->deallocate_bytes = within_kernel_limit(bytes, block_path, "queue/discard_max_hw_bytes", 1);
    namespace->volatile_cache = controller->vwc & NVME_CTRL_VWC_PRESENT;
    namespace->retry_delay_ms[0] = (uint32_t)controller->crdt1 * DELAY_UNIT_MS;
    namespace->retry_delay_ms[1] = (uint32_t)controller->crdt2 * DELAY_UNIT_MS;
    namespace->retry_delay_ms[2] = (uint32_t)controller->crdt3 * DELAY_UNIT_MS;
}

int namespace_identify(int fd, const char *name, const char *block_path, struct nvme_namespace *namespace,
                       struct error *error)
{
    *namespace = (struct nvme_namespace){0};
    struct identity *identity = memset(must_alloc_blocks(2), 0, sizeof(*identity));
    int result = ask_patiently(fd, namespace, identity);
    if (result == -EACCES || result == -EPERM)
        result = namespace_refuse(name, block_path, -EACCES, error);
    else if (result != 0)
        result = error_set(error, namespace_errno(result), "%s: NVMe Identify failed (%s); check the device",
                           name, namespace_describe(result));
    if (result == 0)
        result = read_format(&identity->namespace, name, namespace, error);
    if (result == 0)
        read_limits(&identity->controller, block_path, namespace);
    free(identity);
    return result;
}

static int without_flags(int status)
{
    return status & ~(NVME_SC_CRD | NVME_SC_MORE | NVME_SC_DNR);
}

int namespace_errno(int result)
{
    if (result < 0)
        return result == -EINTR || result == -EAGAIN ? -EIO : result; /* trying again is over */
    if (without_flags(result) == NVME_SC_CAP_EXCEEDED)
        return -ENOSPC; /* a thinly provisioned namespace is full */
    const int code = nvme_status_to_errno(without_flags(result), false);
    return code == 0 || code == EINTR || code == EAGAIN ? -EIO : -code;
}

const char *namespace_describe(int result)
{
    if (result == -EINTR)
        return "cancelled by a timeout or a controller reset";
    if (result == -EINVAL || result == -EAGAIN)
        return "no path to the controller is up, or the kernel refused the command";
    return result < 0 ? strerror(-result) : nvme_status_to_string(without_flags(result), false);
}

/* The command did not get through. EINVAL is what a multipath node says while none of its paths is up. */
static bool is_path_failure(int result)
{
    if (result < 0)
        return result == -EINTR || result == -EAGAIN || result == -ENOMEM || result == -EINVAL;
    return nvme_status_code_type((uint16_t)result) == NVME_SCT_PATH;
}

bool namespace_should_retry(const struct nvme_namespace *namespace, int result, uint32_t retries,
                            uint32_t *pause_ms)
{
    if (result > 0 && (result & NVME_SC_DNR))
        return false;
    if (is_path_failure(result)) {
        *pause_ms = (uint32_t)FIRST_PATH_PAUSE_MS << min_u64(retries, PATH_PAUSE_DOUBLINGS);
        return retries < PATH_RETRIES;
    }
    if (result < 0)
        return false;
    const int delay = (result & NVME_SC_CRD) >> DELAY_FIELD_SHIFT;
    *pause_ms = delay ? namespace->retry_delay_ms[delay - 1] : 0;
    return retries < DEVICE_RETRIES;
}
