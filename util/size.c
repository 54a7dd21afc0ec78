#include "util/size.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define UNIT_SHIFT 10

static const char digits[] = "0123456789";
static const char unit_letters[] = "KMGTPE";

static int parse_unit(const char *text, uint64_t *unit)
{
    *unit = 1;
    if (*text == '\0' || strcasecmp(text, "B") == 0)
        return 0;
    text += *text == ' ';
    const char *letter = *text ? strchr(unit_letters, toupper((unsigned char)*text)) : NULL;
    if (!letter)
        return strcasecmp(text, "B") == 0 ? 0 : -EINVAL;
    *unit <<= UNIT_SHIFT * (letter - unit_letters + 1);
    text++;
    return *text == '\0' || strcasecmp(text, "iB") == 0 || strcasecmp(text, "B") == 0 ? 0 : -EINVAL;
}

/* Horner's rule from the last digit gives the exact floor, and stays below ten units, which fits. */
static uint64_t fraction_of(uint64_t unit, const char *fraction, size_t count)
{
    uint64_t part = 0;
    while (count-- > 0)
        part = ((uint64_t)(fraction[count] - '0') * unit + part) / 10;
    return part;
}

int size_parse(const char *text, uint64_t *bytes)
{
    const size_t whole_count = strspn(text, digits);
    const bool has_point = text[whole_count] == '.';
    const char *fraction = text + whole_count + has_point;
    const size_t fraction_count = strspn(fraction, digits);
    uint64_t unit;
    if (whole_count + fraction_count == 0 || parse_unit(fraction + fraction_count, &unit) < 0)
        return -EINVAL;
    if (has_point && (fraction_count == 0 || unit == 1))
        return -EINVAL;

    uint64_t value = 0;
    for (size_t i = 0; i < whole_count; i++) {
        if (__builtin_mul_overflow(value, 10, &value) || __builtin_add_overflow(value, text[i] - '0', &value))
            return -ERANGE;
    }
    if (__builtin_mul_overflow(value, unit, &value))
        return -ERANGE;
    *bytes = value + fraction_of(unit, fraction, fraction_count);
    return 0;
}

static uint64_t tenths_of(uint64_t bytes, uint64_t unit)
{
    return bytes / unit * 10 + (bytes % unit * 10 + unit / 2) / unit;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text result;
    if (bytes < KIB) {
        (void)snprintf(result.text, sizeof(result.text), "%u B", (unsigned)bytes);
        return result;
    }
    const char *letter = unit_letters;
    uint64_t unit = KIB;
    for (; tenths_of(bytes, unit) >= 10 * KIB; letter++)
        unit <<= UNIT_SHIFT;
    const uint16_t tenths = (uint16_t)tenths_of(bytes, unit);
    if (tenths % 10 == 0)
        (void)snprintf(result.text, sizeof(result.text), "%d %ciB", tenths / 10, *letter);
    else
        (void)snprintf(result.text, sizeof(result.text), "%d.%d %ciB", tenths / 10, tenths % 10, *letter);
    return result;
}
