#include <signal.h>

#include "test/support/require.h"
#include "util/crc.h"
#include "util/log.h"

struct sealed {
    uint32_t crc;
    uint8_t body[60];
};

static struct sealed random_sealed(void)
{
    struct sealed object;
    struct rng rng = rng_from(test_seed());
    rng_fill(&rng, &object, sizeof(object));
    seal_set(&object, sizeof(object));
    return object;
}

/* The definition, a bit at a time. */
static uint32_t slow_crc32c(const uint8_t *bytes, size_t count)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0x82f63b78) : 0);
    }
    return ~crc;
}

START_TEST(gives_the_standard_check_value)
{
    ck_assert_uint_eq(crc32c("123456789", 9), 0xe3069283);
    ck_assert_uint_eq(crc32c("", 0), 0);
}
END_TEST

START_TEST(matches_the_definition_at_any_length_alignment_and_split)
{
    static uint8_t bytes[3 * BLOCK_BYTES];
    struct rng rng = rng_from(test_seed());
    rng_fill(&rng, bytes, sizeof(bytes));
    for (size_t length = 0; length < 2 * BLOCK_BYTES; length += 1 + length / 64) {
        const uint8_t *start = bytes + rng_below(&rng, 64);
        const size_t split = rng_between(&rng, 0, length);
        const uint32_t expected = slow_crc32c(start, length);
        require_eq(crc32c(start, length), expected);
        require_eq(crc32c_extend(crc32c(start, split), start + split, length - split), expected);
    }
}
END_TEST

START_TEST(any_flipped_bit_breaks_a_seal)
{
    const struct sealed object = random_sealed();
    ck_assert(seal_holds(&object, sizeof(object)));
    for (size_t bit = 0; bit < 8 * sizeof(object); bit++) {
        struct sealed damaged = object;
        ((uint8_t *)&damaged)[bit / 8] ^= (uint8_t)(1U << bit % 8);
        require_that(!seal_holds(&damaged, sizeof(damaged)));
    }
}
END_TEST

START_TEST(zeroed_memory_is_not_sealed)
{
    static const uint8_t zeros[BLOCK_BYTES];
    for (size_t bytes = 8; bytes <= sizeof(zeros); bytes++)
        require_that(!seal_holds(zeros, bytes));
}
END_TEST

START_TEST(a_broken_seal_ends_the_process)
{
    struct sealed object = random_sealed();
    object.body[7]++;
    log_open("test", LOG_TO_NOWHERE);
    seal_verify(&object, sizeof(object), "the object");
}
END_TEST

START_TEST(disabling_memory_checks_leaves_stored_seals_on)
{
    struct sealed object = random_sealed();
    memory_checks_disable();
    object.body[7]++;
    seal_renew(&object, sizeof(object));
    seal_verify(&object, sizeof(object), "the object");
    ck_assert(!seal_holds(&object, sizeof(object)));
    seal_set(&object, sizeof(object));
    ck_assert(seal_holds(&object, sizeof(object)));
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("crc");
    tcase_add_test(tests, gives_the_standard_check_value);
    tcase_add_test(tests, matches_the_definition_at_any_length_alignment_and_split);
    tcase_add_test(tests, any_flipped_bit_breaks_a_seal);
    tcase_add_test(tests, zeroed_memory_is_not_sealed);
    tcase_add_test_raise_signal(tests, a_broken_seal_ends_the_process, SIGABRT);
    tcase_add_test(tests, disabling_memory_checks_leaves_stored_seals_on);
    Suite *suite = suite_create("crc");
    suite_add_tcase(suite, tests);
    return suite;
}
