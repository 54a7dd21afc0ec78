#include "test/model/ranges.h"

#include <string.h>

static size_t append(struct range *out, size_t count, const struct range *range, uint64_t start, uint64_t end)
{
    if (start >= end)
        return count;
    if (!range->data && count > 0 && out[count - 1].end == start) {
        out[count - 1].end = end;
        return count;
    }
    out[count] = (struct range){start, end, range->data ? range->data + (start - range->start) : NULL};
    return count + 1;
}

static struct ranges replace(struct arena *arena, struct ranges ranges, struct range range, bool keep)
{
    if (range.start >= range.end)
        return ranges;
    struct range *out = arena_alloc(arena, (ranges.count + 2) * sizeof(*out));
    size_t count = 0;
    for (size_t i = 0; i < ranges.count; i++)
        count = append(out, count, &ranges.at[i], ranges.at[i].start, min_u64(ranges.at[i].end, range.start));
    if (keep)
        count = append(out, count, &range, range.start, range.end);
    for (size_t i = 0; i < ranges.count; i++)
        count = append(out, count, &ranges.at[i], max_u64(ranges.at[i].start, range.end), ranges.at[i].end);
    return (struct ranges){out, count};
}

struct ranges ranges_put(struct arena *arena, struct ranges ranges, struct range range)
{
    return replace(arena, ranges, range, true);
}

struct ranges ranges_cut(struct arena *arena, struct ranges ranges, uint64_t start, uint64_t end)
{
    return replace(arena, ranges, (struct range){start, end, NULL}, false);
}

uint64_t ranges_total(struct ranges ranges)
{
    uint64_t total = 0;
    for (size_t i = 0; i < ranges.count; i++)
        total += ranges.at[i].end - ranges.at[i].start;
    return total;
}

void ranges_paint(struct ranges ranges, uint64_t offset, uint64_t length, uint8_t *buffer)
{
    memset(buffer, 0, length);
    for (size_t i = 0; i < ranges.count; i++) {
        const struct range *range = &ranges.at[i];
        const uint64_t start = max_u64(range->start, offset);
        const uint64_t end = min_u64(range->end, offset + length);
        if (start < end)
            memcpy(buffer + (start - offset), range->data + (start - range->start), end - start);
    }
}
