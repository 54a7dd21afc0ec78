/* Regions for tests that run without a supervisor. */
#pragma once

#include "plog/region.h"

#define SIM_WORKERS 4

/* As small as is allowed, so that it fills. */
#define SIM_REGION_SIZES ((struct region_sizes){SIM_WORKERS, REGION_MIN_LOG_BYTES, REGION_MIN_DIRTY_BYTES})

/* Free it by region_unmap(). */
struct region sim_region_create(void);

/* Makes it as good as new, which is much quicker than making another. */
void sim_region_reset(const struct region *region);

/* Copies all that a successor reads, provided that there are at most some thousands of references. */
void sim_region_copy(const struct region *to, const struct region *from);

/* Inverts bytes of an area. */
void sim_region_damage(const struct region *region, enum region_area area, uint64_t offset, uint64_t bytes);
