#include "util/fault.h"

#ifdef ANANKE_FAULTS

static fault_handler *current_handler;
static void *current_context;

void fault_set_handler(fault_handler *handler, void *context)
{
    current_context = context;
    current_handler = handler;
}

void fault_reach(const char *point)
{
    if (current_handler)
        current_handler(point, current_context);
}

#endif
