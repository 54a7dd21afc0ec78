/* Formatting. */
#pragma once

#include "fs/store/format.h"

struct volume_recipe {
    uint64_t total_blocks; /* 0: the whole device */
    const char *label;     /* NULL for none; shorter than LABEL_BYTES */
    uint8_t uuid[16];      /* random: the volume's id is derived from it */
    uint32_t uid;          /* the owner of the root directory */
    uint32_t gid;
};

/* Writes and flushes an empty volume. Whatever the device held is lost. */
int volume_create(struct dev *dev, const struct volume_recipe *recipe, struct error *error);
