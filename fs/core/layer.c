#include "fs/core/layer.h"

#include <stdlib.h>
#include <string.h>

#include "util/crc.h"

static struct key end_key(uint64_t end)
{
    return (struct key){0, end};
}

static const struct piece *verified(const struct piece *piece)
{
    if (piece)
        seal_verify(piece, sizeof(*piece), "a range of dirty data");
    return piece;
}

static const struct piece *first_after(const struct layer *layer, uint64_t offset, struct omap_cursor *cursor)
{
    return verified(omap_seek(&layer->pieces, end_key(offset + 1), cursor));
}

const struct piece *layer_seek(const struct layer *layer, uint64_t offset)
{
    struct omap_cursor cursor;
    return first_after(layer, offset, &cursor);
}

/* ---- Changing ---- */

/* Adds that range of `piece`, in place of any piece with the same end. */
static void insert(struct layer *layer, const struct piece *piece, uint64_t start, uint64_t end)
{
    struct piece *copy = must_alloc(sizeof(*copy));
    *copy = *piece;
    copy->start = start;
    copy->end = end;
    seal_renew(copy, sizeof(*copy));
    free(omap_put(&layer->pieces, end_key(end), copy));
}

static void lay(struct layer *layer, const struct piece *piece)
{
    for (const struct piece *found; (found = layer_seek(layer, piece->start)) && found->start < piece->end;) {
        const struct piece old = *found;
        if (old.end > piece->end)
            insert(layer, &old, piece->end, old.end);
        else
            free(omap_remove(&layer->pieces, end_key(old.end)));
        if (old.start < piece->start)
            insert(layer, &old, old.start, piece->start);
    }
    insert(layer, piece, piece->start, piece->end);
}

static void lay_range(struct layer *layer, enum piece_kind kind, uint64_t start, uint64_t end)
{
    if (start < end)
        lay(layer, &(struct piece){.kind = kind, .start = start, .end = end});
}

static void apply_write(struct layer *layer, const struct plog_change *write, const uint32_t *crcs)
{
    const uint64_t end = write->offset + write->length;
    for (uint64_t start = write->offset; start < end;) {
        const uint64_t stop = min_u64(end, round_down(start, BLOCK_BYTES) + BLOCK_BYTES);
        const struct fragment fragment = {
            .position = write->data_position + (start - write->offset),
            .crc = *crcs++,
            .skip = (uint16_t)(start % BLOCK_BYTES),
            .bytes = (uint16_t)(stop - start),
        };
        lay(layer, &(struct piece){.kind = PIECE_DATA, .start = start, .end = stop, .fragment = fragment});
        start = stop;
    }
}

void layer_apply(struct layer *layer, const struct plog_change *change, const uint32_t *crcs)
{
    const uint64_t start = change->offset;
    const uint64_t end = start + change->length;
    switch ((enum plog_change_kind)change->kind) {
    case CHANGE_RESIZE:
        break;
    case CHANGE_WRITE:
        apply_write(layer, change, crcs);
        break;
    case CHANGE_CUT:
        if (change->flags & CHANGE_ZERO_HEAD)
            lay_range(layer, PIECE_ZEROS, start, min_u64(end, round_up(start, BLOCK_BYTES)));
        lay_range(layer, PIECE_HOLE, round_up(start, BLOCK_BYTES), round_down(end, BLOCK_BYTES));
        if (change->flags & CHANGE_ZERO_TAIL)
            lay_range(layer, PIECE_ZEROS, max_u64(start, round_down(end, BLOCK_BYTES)), end);
        break;
    case CHANGE_RESERVE:
        lay_range(layer, PIECE_RESERVED, start, end);
        break;
    }
}

void layer_absorb(struct layer *layer, struct layer *newer)
{
    struct omap_cursor cursor;
    for (const struct piece *piece = omap_first(&newer->pieces, &cursor); piece; piece = omap_next(&cursor))
        lay(layer, verified(piece));
    layer_clear(newer);
}

void layer_clear(struct layer *layer)
{
    omap_clear(&layer->pieces, free);
}

/* ---- Looking ---- */

uint64_t layer_next_filled(const struct layer *layer, uint64_t index)
{
    struct omap_cursor cursor;
    const struct piece *piece = first_after(layer, index * WINDOW_BYTES, &cursor);
    while (piece && piece->kind == PIECE_HOLE)
        piece = verified(omap_next(&cursor));
    return piece ? max_u64(index, piece->start / WINDOW_BYTES) : NO_WINDOW;
}

uint64_t layer_skip_hole(const struct layer *layer, uint64_t index)
{
    const struct piece *piece = layer_seek(layer, index * WINDOW_BYTES);
    const bool in_hole = piece && piece->kind == PIECE_HOLE && piece->start <= index * WINDOW_BYTES;
    return in_hole ? piece->end / WINDOW_BYTES : index;
}

bool layer_has_bytes(const struct layer *layer, uint64_t first, uint64_t end)
{
    struct omap_cursor cursor;
    for (const struct piece *piece = first_after(layer, first * BLOCK_BYTES, &cursor);
         piece && piece->start < end * BLOCK_BYTES; piece = verified(omap_next(&cursor)))
        if (piece->kind == PIECE_DATA || piece->kind == PIECE_ZEROS)
            return true;
    return false;
}

uint64_t layer_cover(const struct layer *layer, struct window *window)
{
    const uint64_t base = window->index * WINDOW_BYTES;
    uint64_t replaced = 0;
    uint64_t written = 0;
    uint16_t written_bytes[WINDOW_BLOCKS] = {0};
    struct omap_cursor cursor;
    for (const struct piece *piece = first_after(layer, window->first * BLOCK_BYTES, &cursor);
         piece && piece->start < window->end * BLOCK_BYTES; piece = verified(omap_next(&cursor))) {
        const uint64_t first = minus_or_zero(piece->start, base) / BLOCK_BYTES;
        if (piece->kind == PIECE_DATA || piece->kind == PIECE_ZEROS) {
            written |= block_bit(first);
            written_bytes[first] += (uint16_t)(piece->end - piece->start);
            if (written_bytes[first] == BLOCK_BYTES)
                window->places[first] = (struct place){0};
            continue;
        }
        const uint64_t end = divide_up(min_u64(piece->end - base, WINDOW_BYTES), BLOCK_BYTES);
        for (uint64_t block = first; block < end; block++) {
            replaced |= block_bit(block);
            window->places[block] =
                (struct place){.kind = piece->kind == PIECE_HOLE ? RUN_HOLE : RUN_RESERVED};
        }
    }
    window->dirty = (window->dirty & ~replaced) | written;
    return replaced | written;
}

const uint8_t *fragment_bytes(const struct fragment *fragment, const struct plog *plog)
{
    const uint8_t *bytes = plog_data(plog, fragment->position);
    return !memory_checks_enabled() || crc32c(bytes, fragment->bytes) == fragment->crc ? bytes : NULL;
}

bool layer_paint(const struct layer *layer, const struct plog *plog, uint64_t block, uint8_t *buffer)
{
    const uint64_t base = block * BLOCK_BYTES;
    struct omap_cursor cursor;
    for (const struct piece *piece = first_after(layer, base, &cursor);
         piece && piece->start < base + BLOCK_BYTES; piece = verified(omap_next(&cursor))) {
        const uint64_t start = minus_or_zero(piece->start, base);
        const uint64_t end = min_u64(piece->end - base, BLOCK_BYTES);
        if (piece->kind != PIECE_DATA) {
            memset(buffer + start, 0, end - start);
            continue;
        }
        const uint8_t *bytes = fragment_bytes(&piece->fragment, plog);
        if (!bytes)
            return false;
        memcpy(buffer + start, bytes + (start - piece->fragment.skip), end - start);
    }
    return true;
}
