#include "test/support/sim_region.h"

#include <unistd.h>

#include "plog/note.h"
#include "test/support/require.h"

#define COPIED_REFS_BYTES (256 * KIB)

struct region sim_region_create(void)
{
    struct error error;
    struct region region = {0};
    const int fd = region_create(&SIM_REGION_SIZES, &error);
    require(fd >= 0 && region_map(fd, &region, &error) == 0, "%s", error.text);
    close(fd);
    return region;
}

void sim_region_reset(const struct region *region)
{
    static const enum region_area areas[] = {REGION_GAUGES, REGION_LOG, REGION_LOG_REPLICA};
    for (size_t i = 0; i < ARRAY_COUNT(areas); i++)
        memset(region_area(region, areas[i]), 0, region_area_bytes(region, areas[i]));
    for (uint32_t id = 0; id < NOTE_COUNT; id++)
        note_write(region, id, "", 0);
}

void sim_region_copy(const struct region *to, const struct region *from)
{
    for (enum region_area area = 0; area < REGION_AREAS; area++) {
        const bool sparse = area == REGION_REFS || area == REGION_REFS_REPLICA;
        if (area != REGION_SLOTS)
            memcpy(region_area(to, area), region_area(from, area),
                   sparse ? COPIED_REFS_BYTES : region_area_bytes(from, area));
    }
}

void sim_region_damage(const struct region *region, enum region_area area, uint64_t offset, uint64_t bytes)
{
    uint8_t *start = region_area(region, area);
    for (uint64_t i = offset; i < min_u64(offset + bytes, region_area_bytes(region, area)); i++)
        start[i] ^= 0xff;
}
