/* Other people's data on a target that is about to be formatted. Claim the target first (util/claim.h). */
#pragma once

#include "util/log.h"

/*
 * Returns 1 if the target holds anything that libblkid knows, 0 if not, or a negative errno. `what` then
 * reads like "an ext4 filesystem" or "a gpt partition table". libblkid does not know Ananke's own superblock.
 */
int dev_probe_signature(const char *path, char *what, size_t size, struct error *error);

/* Durably erases every such signature, backups at the end of the target included. */
int dev_wipe_signatures(const char *path, struct error *error);
