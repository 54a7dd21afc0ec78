#include "util/escape.h"

#include <stdio.h>
#include <string.h>

#define ELLIPSIS "..."

/* Code points that are no characters, or that could hide or rearrange the text around them. */
static const struct {
    uint32_t first;
    uint32_t last;
} unsafe_ranges[] = {
    {0x0000, 0x001f}, {0x007f, 0x009f}, {0x061c, 0x061c}, {0x200b, 0x200b}, {0x200e, 0x200f},
    {0x2028, 0x202e}, {0x2060, 0x206f}, {0xd800, 0xdfff}, {0xfeff, 0xfeff}, {0x110000, UINT32_MAX},
};

static bool is_safe(uint32_t point)
{
    for (size_t i = 0; i < ARRAY_COUNT(unsafe_ranges); i++) {
        if (point >= unsafe_ranges[i].first && point <= unsafe_ranges[i].last)
            return false;
    }
    return point != '\\';
}

/* The length of the UTF-8 character at `text` if it may be shown as it is, or else 0. */
static size_t safe_length(const uint8_t *text, size_t room)
{
    static const uint32_t lowest_point[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    if (text[0] < 0x80)
        return is_safe(text[0]);
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    const size_t length = 2 + (size_t)(text[0] >= 0xe0) + (size_t)(text[0] >= 0xf0);
    if (length > room)
        return 0;
    uint32_t point = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3f);
    }
    return point >= lowest_point[length] && is_safe(point) ? length : 0;
}

/* Renders the next character as a string, and returns how many bytes of `text` that took. */
static size_t render(const uint8_t *text, size_t room, char piece[ESCAPED_BYTES(1)])
{
    const size_t length = safe_length(text, room);
    if (length > 0) {
        memcpy(piece, text, length);
        piece[length] = '\0';
        return length;
    }
    static const char letters[] = {['\t'] = 't', ['\n'] = 'n', ['\\'] = '\\'};
    if (text[0] < sizeof(letters) && letters[text[0]])
        (void)snprintf(piece, ESCAPED_BYTES(1), "\\%c", letters[text[0]]);
    else
        (void)snprintf(piece, ESCAPED_BYTES(1), "\\x%02x", text[0]);
    return 1;
}

char *escape_into(char *out, size_t capacity, const void *name, size_t bytes)
{
    assert(capacity >= sizeof(ELLIPSIS));
    size_t used = 0;
    size_t cut = 0; /* the last boundary between characters that leaves room for the ellipsis */
    for (size_t at = 0; at < bytes;) {
        char piece[ESCAPED_BYTES(1)];
        at += render((const uint8_t *)name + at, bytes - at, piece);
        const size_t length = strlen(piece);
        if (used + length >= capacity) {
            memcpy(out + cut, ELLIPSIS, sizeof(ELLIPSIS));
            return out;
        }
        memcpy(out + used, piece, length + 1);
        used += length;
        if (used + sizeof(ELLIPSIS) <= capacity)
            cut = used;
    }
    out[used] = '\0';
    return out;
}

struct escaped escape(const char *name)
{
    struct escaped result;
    escape_into(result.text, sizeof(result.text), name, strlen(name));
    return result;
}
