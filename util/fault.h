/*
 * Named points at which a test can crash, hang or corrupt the filesystem. They exist only in builds with
 * ANANKE_FAULTS, which are never installed. A name reads "stage.step", as in "commit.record_written".
 */
#pragma once

#ifdef ANANKE_FAULTS

typedef void fault_handler(const char *point, void *context);

/* `handler` runs at every point, on the thread that reached it, which may hold locks. NULL removes it. */
void fault_set_handler(fault_handler *handler, void *context);
void fault_reach(const char *point);

#define FAULT_POINT(point) fault_reach(point)

#else

#define FAULT_POINT(point) ((void)0)

#endif
