#include "util/fault.h"

#ifdef ANANKE_FAULTS

#include <fcntl.h>
#include <fnmatch.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include "util/log.h"

static fault_handler *current_handler;
static void *current_context;
static struct fault_control *own_control;

struct fault_control *fault_control_open(const char *path)
{
    const size_t bytes = sizeof(struct fault_control);
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0)
        return NULL;
    void *map = MAP_FAILED;
    if (ftruncate(fd, (off_t)bytes) == 0)
        map = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    return map == MAP_FAILED ? NULL : map;
}

void fault_arm(struct fault_control *control, const struct fault_rule *rule)
{
    control->version |= 1;
    control->rule = *rule;
    control->matches = 0;
    control->version++;
}

void fault_disarm(struct fault_control *control)
{
    fault_arm(control, &(struct fault_rule){.action = FAULT_NOTHING});
}

void fault_set_handler(fault_handler *handler, void *context)
{
    current_context = context;
    current_handler = handler;
}

static void open_own_control(void)
{
    const char *path = getenv(FAULT_FILE_VARIABLE);
    if (!path || !*path)
        return;
    own_control = fault_control_open(path);
    if (!own_control)
        panic("%s: cannot map the fault control file: %s", path, strerror(errno));
}

/* Takes no lock, since the process may be killed at any instruction. */
static struct fault_tally *find_tally(struct fault_control *control, const char *point)
{
    const size_t length = strnlen(point, FAULT_NAME_BYTES - 1);
    const uint64_t hash = XXH3_64bits(point, length) | 1;
    for (uint64_t probe = 0; probe < FAULT_MAX_POINTS; probe++) {
        struct fault_tally *tally = &control->points[(hash / 2 + probe) % FAULT_MAX_POINTS];
        uint64_t found = 0;
        if (atomic_compare_exchange_strong(&tally->hash, &found, hash))
            memcpy(tally->name, point, length);
        else if (found != hash)
            continue;
        return tally;
    }
    panic("more than %d fault points", FAULT_MAX_POINTS);
}

static bool is_due(struct fault_control *control, const char *point, struct fault_rule *rule)
{
    const uint64_t version = control->version;
    *rule = control->rule;
    /* The addition stands in for a fence, which TSan does not support. */
    if (version % 2 != 0 || version != atomic_fetch_add(&control->version, 0))
        return false;
    if (rule->action == FAULT_NOTHING || fnmatch(rule->pattern, point, FNM_EXTMATCH) != 0)
        return false;
    const uint64_t arrival = ++control->matches;
    if (arrival <= rule->first)
        return arrival == rule->first;
    return rule->period != 0 && (arrival - rule->first) % rule->period == 0;
}

__attribute__((no_sanitize_address)) static void scribble(uintptr_t address, uint64_t bytes)
{
    volatile uint8_t *target = (volatile uint8_t *)address; // NOLINT(performance-no-int-to-ptr)
    for (uint64_t i = 0; i < bytes; i++)
        target[i] ^= 0xff;
}

static void act(const struct fault_rule *rule)
{
    switch (rule->action) {
    case FAULT_NOTHING:
        break;
    case FAULT_KILL:
        kill(getpid(), SIGKILL);
        break;
    case FAULT_SEGV:
        scribble((uintptr_t)mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1);
        break;
    case FAULT_HANG:
        for (;;)
            pause();
    case FAULT_SCRIBBLE:
        scribble(rule->address, rule->bytes);
        break;
    case FAULT_SCRIBBLE_STACK:
        scribble((uintptr_t)__builtin_frame_address(0) + rule->address, rule->bytes);
        break;
    }
}

void fault_reach(const char *point)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    if (current_handler)
        current_handler(point, current_context);
    pthread_once(&once, open_own_control);
    if (!own_control)
        return;

    struct fault_tally *tally = find_tally(own_control, point);
    struct fault_rule rule;
    tally->arrivals++;
    if (is_due(own_control, point, &rule)) {
        tally->fired++;
        own_control->fired++;
        act(&rule);
    }
}

#endif
