/*
 * AddressSanitizer maps each large buffer afresh, and the page faults would take most of these tests' time.
 * So the linker sends aligned_alloc() and free() here, where large buffers are kept for reuse. Whatever the
 * caller does not own stays poisoned. It is for one thread.
 */
#include <sanitizer/asan_interface.h>

#include "util/base.h"

#define SMALLEST_BYTES (64 * KIB)

enum {
    SLOTS = 64,
};

void *real_aligned_alloc(size_t alignment, size_t bytes) __asm__("__real_aligned_alloc");
void *pool_aligned_alloc(size_t alignment, size_t bytes) __asm__("__wrap_aligned_alloc");
void real_free(void *memory) __asm__("__real_free");
void pool_free(void *memory) __asm__("__wrap_free");

static struct slot {
    void *memory;
    size_t bytes; /* a power of two */
    bool taken;
} slots[SLOTS];

void *pool_aligned_alloc(size_t alignment, size_t bytes)
{
    if (bytes < SMALLEST_BYTES || alignment != BLOCK_BYTES)
        return real_aligned_alloc(alignment, bytes);
    const size_t rounded = (size_t)2 << (63 - __builtin_clzll(bytes - 1));
    for (struct slot *slot = slots; slot < slots + SLOTS; slot++) {
        if (!slot->memory)
            *slot = (struct slot){real_aligned_alloc(alignment, rounded), rounded, false};
        if (slot->memory && slot->bytes == rounded && !slot->taken) {
            slot->taken = true;
            ASAN_UNPOISON_MEMORY_REGION(slot->memory, bytes);
            ASAN_POISON_MEMORY_REGION((char *)slot->memory + bytes, rounded - bytes);
            return slot->memory;
        }
    }
    return real_aligned_alloc(alignment, bytes);
}

void pool_free(void *memory)
{
    for (struct slot *slot = slots; (uintptr_t)memory % BLOCK_BYTES == 0 && slot < slots + SLOTS; slot++) {
        if (memory && slot->memory == memory) {
            assert(slot->taken);
            slot->taken = false;
            ASAN_POISON_MEMORY_REGION(memory, slot->bytes);
            return;
        }
    }
    real_free(memory);
}
