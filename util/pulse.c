#include "util/pulse.h"

static _Thread_local struct pulse *own;

static void beat(void)
{
    if (own)
        atomic_store_explicit(&own->beats, atomic_load_explicit(&own->beats, memory_order_relaxed) + 1,
                              memory_order_relaxed);
}

void pulse_begin(struct pulse *pulse)
{
    own = pulse;
    beat();
}

void pulse_end(void)
{
    beat();
    own = NULL;
}

void pulse_pause(void)
{
    beat();
}

void pulse_resume(void)
{
    beat();
}

bool pulse_is_lively(struct pulse *pulse)
{
    const uint64_t before = pulse->beats_seen;
    pulse->beats_seen = atomic_load_explicit(&pulse->beats, memory_order_relaxed);
    return pulse->beats_seen != before || before % 2 == 0;
}
