/*
 * Having memory ready before it is needed. The first touch of a page costs microseconds, most of all in a
 * virtual machine, and a dying process gives back its pages one by one before its successor can start. So the
 * memory that a daemon works in is made of huge pages. All of this is advice: where the kernel declines it,
 * only time is lost.
 */
#pragma once

#include "util/base.h"

#define HUGE_PAGE_BYTES (2 * MIB)

/* Maps every page of a page-aligned range for writing, without changing it. */
void memory_populate(void *memory, size_t bytes);

/* Maps all of `fd`, shared, at an address that suits huge pages. NULL, with errno, on failure. */
void *memory_map_shared(int fd, size_t bytes);

/* Moves a range of such a mapping to huge pages. No other process may be using it. */
void memory_make_huge(void *memory, size_t bytes);

/* Keeps the start of such a mapping out of swap, in whole huge pages, as far as the limit allows. */
void memory_lock(void *memory, size_t bytes);

/* Makes malloc() draw on one heap of huge pages, which never shrinks. Call it before there are threads. */
void heap_use_huge_pages(void);

/* Faults in what the next `bytes` of allocations will get. */
void heap_warm(size_t bytes);
