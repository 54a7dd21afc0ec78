#include "util/memory.h"

#include <limits.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1; glibc 2.37 */
#endif

#define HUGE_HEAP_BYTES (256 * MIB) /* of address space */

void memory_populate(void *memory, size_t bytes)
{
    (void)madvise(memory, bytes, MADV_POPULATE_WRITE);
}

static uint8_t *align_up(void *address, uint64_t unit)
{
    return (uint8_t *)address + (round_up((uintptr_t)address, unit) - (uintptr_t)address);
}

void *memory_map_shared(int fd, size_t bytes)
{
    const size_t room_bytes = bytes + HUGE_PAGE_BYTES;
    uint8_t *room = mmap(NULL, room_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED)
        return NULL;
    uint8_t *start = align_up(room, HUGE_PAGE_BYTES);
    uint8_t *end = align_up(start + bytes, (uint64_t)getpagesize());
    if (mmap(start, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED) {
        const int cause = errno;
        munmap(room, room_bytes);
        errno = cause;
        return NULL;
    }
    if (start > room)
        munmap(room, (size_t)(start - room));
    munmap(end, (size_t)(room + room_bytes - end));
    return start;
}

void memory_make_huge(void *memory, size_t bytes)
{
    /* The kernel passes over a stretch that has no page at all. */
    for (size_t at = 0; at < bytes; at += HUGE_PAGE_BYTES)
        memory_populate((uint8_t *)memory + at, 1);
    (void)madvise(memory, bytes, MADV_COLLAPSE);
}

void memory_lock(void *memory, size_t bytes)
{
    size_t at = 0;
    while (at < bytes && mlock((uint8_t *)memory + at, HUGE_PAGE_BYTES) == 0)
        at += HUGE_PAGE_BYTES;
}

void heap_use_huge_pages(void)
{
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    mallopt(M_TOP_PAD, HUGE_HEAP_BYTES);
    uint8_t *start = align_up(sbrk(0), HUGE_PAGE_BYTES);
    void *volatile more_than_is_left = must_alloc(HUGE_PAGE_BYTES);
    free(more_than_is_left);
    mallopt(M_TOP_PAD, HUGE_PAGE_BYTES);
    const uint8_t *end = sbrk(0);
    if (end > start)
        (void)madvise(start, (size_t)(end - start), MADV_HUGEPAGE);
}

void heap_warm(size_t bytes)
{
    void *next = must_alloc(bytes);
    explicit_bzero(next, bytes);
    free(next);
}
