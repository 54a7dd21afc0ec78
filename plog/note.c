#include "plog/note.h"

#include <string.h>

#include "util/crc.h"

struct note {
    uint32_t crc;
    uint32_t bytes;
    uint8_t value[NOTE_MAX_VALUE_BYTES];
};
static_assert(sizeof(struct note) == NOTE_BYTES, "shared layout");

static struct note *note_at(const struct region *region, enum region_area area, uint32_t id)
{
    assert(id < NOTE_COUNT);
    return (struct note *)region_area(region, area) + id;
}

static size_t used_bytes(const struct note *note)
{
    return offsetof(struct note, value) + note->bytes;
}

static bool is_intact(const struct note *note)
{
    return note->bytes <= sizeof(note->value) && seal_holds(note, used_bytes(note));
}

void note_write(const struct region *region, uint32_t id, const void *value, uint32_t bytes)
{
    struct note note;
    assert(bytes <= sizeof(note.value));
    note.bytes = bytes;
    memcpy(note.value, value, bytes);
    seal_set(&note, used_bytes(&note));
    order_stores();
    memcpy(note_at(region, REGION_NOTES, id), &note, used_bytes(&note));
    order_stores();
    memcpy(note_at(region, REGION_NOTES_REPLICA, id), &note, used_bytes(&note));
    order_stores();
}

bool note_read(const struct region *region, uint32_t id, void *value, uint32_t bytes)
{
    struct note *primary = note_at(region, REGION_NOTES, id);
    struct note *replica = note_at(region, REGION_NOTES_REPLICA, id);
    struct note note = *primary;
    struct note *other = replica;
    if (!is_intact(&note)) {
        note = *replica;
        other = primary;
    }
    memset(value, 0, bytes);
    if (!is_intact(&note))
        return false;
    memcpy(other, &note, used_bytes(&note));
    memcpy(value, note.value, min_u64(bytes, note.bytes));
    return true;
}
