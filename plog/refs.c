#include "plog/refs.h"

#include <stdlib.h>
#include <string.h>

#include "plog/note.h"
#include "util/crc.h"
#include "util/fault.h"
#include "util/omap.h"

enum {
    CELL_INODES = 13,
};

/* A cell whose counts are all zero is free. */
struct cell {
    uint32_t crc;
    uint32_t counts[CELL_INODES];
    uint64_t group; /* the inode number divided by CELL_INODES */
};
static_assert(sizeof(struct cell) == 64, "shared layout");

struct refs_note {
    uint64_t cells; /* that have ever been used */
    uint64_t incomplete;
};

struct refs {
    uint32_t crc;
    const struct region *region;
    struct cell *primary;
    struct cell *replica;
    uint64_t capacity;
    struct refs_note note;
    /* The seal ends here. Both maps hold pointers into `primary`. */
    struct omap by_group;
    struct omap free_cells;
};

#define SEALED_BYTES offsetof(struct refs, by_group)

struct refs *refs_create(const struct region *region)
{
    struct refs *refs = must_zalloc(sizeof(*refs));
    refs->region = region;
    refs->primary = region_area(region, REGION_REFS);
    refs->replica = region_area(region, REGION_REFS_REPLICA);
    refs->capacity = region_area_bytes(region, REGION_REFS) / sizeof(struct cell);
    seal_renew(refs, SEALED_BYTES);
    return refs;
}

void refs_destroy(struct refs *refs)
{
    omap_clear(&refs->by_group, NULL);
    omap_clear(&refs->free_cells, NULL);
    free(refs);
}

static struct key key_of(uint64_t number)
{
    return (struct key){0, number};
}

static void save_note(struct refs *refs)
{
    note_write(refs->region, NOTE_REFS, &refs->note, sizeof(refs->note));
    seal_renew(refs, SEALED_BYTES);
}

static void mark_incomplete(struct refs *refs, const char *why)
{
    if (!refs->note.incomplete)
        log_line(LOG_ERR,
                 "the table of references %s; deleted files may keep their space until the next mount", why);
    refs->note.incomplete = true;
    save_note(refs);
}

static bool is_free(const struct cell *cell)
{
    static const uint32_t zeros[CELL_INODES];
    return memcmp(cell->counts, zeros, sizeof(zeros)) == 0;
}

static bool mend(struct refs *refs, struct cell *cell)
{
    if (seal_holds(cell, sizeof(*cell)))
        return true;
    const struct cell *replica = &refs->replica[cell - refs->primary];
    if (!seal_holds(replica, sizeof(*replica))) {
        mark_incomplete(refs, "is damaged in both copies");
        return false;
    }
    *cell = *replica;
    return true;
}

static void write_cell(struct refs *refs, struct cell *cell, struct cell *value)
{
    seal_set(value, sizeof(*value));
    order_stores();
    *cell = *value;
    order_stores();
    FAULT_POINT("refs.primary_written");
    refs->replica[cell - refs->primary] = *value;
    order_stores();
}

void refs_recover(struct refs *refs)
{
    if (!note_read(refs->region, NOTE_REFS, &refs->note, sizeof(refs->note)) ||
        refs->note.cells > refs->capacity) {
        refs->note.cells = 0;
        mark_incomplete(refs, "has lost its header");
    }
    seal_renew(refs, SEALED_BYTES);
    for (uint64_t i = 0; i < refs->note.cells; i++) {
        struct cell *cell = &refs->primary[i];
        const bool intact = mend(refs, cell);
        if (intact) /* the replica may be damaged, or one change behind */
            refs->replica[i] = *cell;
        if (intact && !is_free(cell))
            omap_put(&refs->by_group, key_of(cell->group), cell);
        else
            omap_put(&refs->free_cells, key_of(i), cell);
    }
}

static struct cell *find(struct refs *refs, uint64_t group)
{
    seal_verify(refs, SEALED_BYTES, "the table of references");
    struct cell *cell = omap_get(&refs->by_group, key_of(group));
    if (!cell || mend(refs, cell))
        return cell;
    omap_remove(&refs->by_group, key_of(group));
    return NULL;
}

uint64_t refs_get(struct refs *refs, uint64_t ino)
{
    const struct cell *cell = find(refs, ino / CELL_INODES);
    if (cell)
        return cell->counts[ino % CELL_INODES];
    return refs->note.incomplete ? REFS_UNKNOWN : 0;
}

static void add_cell(struct refs *refs, struct cell *value)
{
    struct omap_cursor cursor;
    struct cell *cell = omap_first(&refs->free_cells, &cursor);
    if (cell) {
        omap_remove(&refs->free_cells, cursor.key);
        write_cell(refs, cell, value);
    } else if (refs->note.cells < refs->capacity) {
        cell = &refs->primary[refs->note.cells++];
        write_cell(refs, cell, value);
        save_note(refs);
    } else {
        mark_incomplete(refs, "is full");
        return;
    }
    omap_put(&refs->by_group, key_of(value->group), cell);
}

void refs_set(struct refs *refs, uint64_t ino, uint64_t count)
{
    struct cell *cell = find(refs, ino / CELL_INODES);
    struct cell value = cell ? *cell : (struct cell){.group = ino / CELL_INODES};
    value.counts[ino % CELL_INODES] = (uint32_t)min_u64(count, REFS_UNKNOWN);
    if (!cell) {
        if (count > 0 && !refs->note.incomplete) /* a new cell would claim that its other inodes have none */
            add_cell(refs, &value);
        return;
    }
    write_cell(refs, cell, &value);
    if (is_free(&value)) {
        omap_remove(&refs->by_group, key_of(value.group));
        omap_put(&refs->free_cells, key_of((uint64_t)(cell - refs->primary)), cell);
    }
}
