/* What an NVMe namespace and its controller can do, and what to make of the statuses they answer with. */
#pragma once

#include "util/log.h"

enum {
    NAMESPACE_DELAY_TIMES = 3,
};

struct nvme_namespace {
    uint32_t id;
    uint32_t lba_bytes;
    uint64_t blocks;           /* of BLOCK_BYTES */
    uint32_t transfer_bytes;   /* the most that the controller and the kernel take in one command */
    uint32_t deallocate_bytes; /* likewise; 0 if it cannot deallocate */
    bool volatile_cache;
    uint32_t retry_delay_ms[NAMESPACE_DELAY_TIMES]; /* a status can ask for one of these before a retry */
};

/* `fd` is the generic node `name`. Refuses, by name, a format that cannot hold a volume. */
int namespace_identify(int fd, const char *name, const char *block_path, struct nvme_namespace *namespace,
                       struct error *error);

/* Says why passthrough cannot be used, given the negative errno of an attempt, and what to use instead. */
int namespace_refuse(const char *name, const char *block_path, int code, struct error *error);

/*
 * In these three, `result` is that of a command that failed: an NVMe status field, or a negative errno if the
 * kernel gave up on it.
 */
int namespace_errno(int result); /* negative */
const char *namespace_describe(int result);

/* Whether to send the command again, after `retries` retries so far, and how long to wait first. */
bool namespace_should_retry(const struct nvme_namespace *namespace, int result, uint32_t retries,
                            uint32_t *pause_ms);
