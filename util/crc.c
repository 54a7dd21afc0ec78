#include "util/crc.h"

#include <isa-l/crc.h>
#include <limits.h>
#include <link.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "util/log.h"

static bool checks_disabled;

#ifdef __x86_64__
/* Most seals are shorter than this, where ISA-L takes twice as long as the bare instruction. */
#define SHORT_BYTES 256

__attribute__((target("sse4.2"))) static uint32_t extend_short(uint32_t crc, const uint8_t *data,
                                                               size_t bytes)
{
    uint64_t word;
    for (; bytes >= sizeof(word); data += sizeof(word), bytes -= sizeof(word)) {
        memcpy(&word, data, sizeof(word));
        crc = (uint32_t)__builtin_ia32_crc32di(crc, word);
    }
    uint32_t half;
    if (bytes >= sizeof(half)) {
        memcpy(&half, data, sizeof(half));
        crc = __builtin_ia32_crc32si(crc, half);
        data += sizeof(half);
    }
    for (bytes %= sizeof(half); bytes > 0; bytes--)
        crc = __builtin_ia32_crc32qi(crc, *data++);
    return crc;
}
#endif

uint32_t crc32c_extend(uint32_t crc, const void *data, size_t bytes)
{
#ifdef __x86_64__
    if (bytes < SHORT_BYTES && __builtin_cpu_supports("sse4.2"))
        return ~extend_short(~crc, data, bytes);
#endif
    assert(bytes <= INT_MAX);
    return ~crc32_iscsi((unsigned char *)data, (int)bytes, ~crc);
}

uint32_t crc32c(const void *data, size_t bytes)
{
    return crc32c_extend(0, data, bytes);
}

static int protect_if_isal(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size, (void)unused;
    if (!strstr(library->dlpi_name, "/libisal.so"))
        return 0;
    for (size_t i = 0; i < library->dlpi_phnum; i++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[i];
        const uint64_t start = library->dlpi_addr + segment->p_vaddr;
        const uint64_t page = round_down(start, (uint64_t)getpagesize());
        if (segment->p_type == PT_LOAD && segment->p_flags == (PF_R | PF_W)) // NOLINTNEXTLINE(*-int-to-ptr)
            (void)mprotect((void *)page, start + segment->p_memsz - page, PROT_READ);
    }
    return 1;
}

void crc_protect_constants(void)
{
    /* The first call chooses a routine for this processor, and stores the choice beside the constants. */
    static const uint8_t block[BLOCK_BYTES];
    (void)crc32c(block, sizeof(block));
    dl_iterate_phdr(protect_if_isal, NULL);
}

static uint32_t seal_of(const void *object, size_t bytes)
{
    return crc32c((const uint8_t *)object + sizeof(uint32_t), bytes - sizeof(uint32_t));
}

void seal_set(void *object, size_t bytes)
{
    const uint32_t crc = seal_of(object, bytes);
    memcpy(object, &crc, sizeof(crc));
}

bool seal_holds(const void *object, size_t bytes)
{
    uint32_t crc;
    memcpy(&crc, object, sizeof(crc));
    return crc == seal_of(object, bytes);
}

void seal_verify(const void *object, size_t bytes, const char *what)
{
    if (!checks_disabled && !seal_holds(object, bytes))
        panic("memory is corrupt: %s fails its checksum", what);
}

void seal_renew(void *object, size_t bytes)
{
    if (!checks_disabled)
        seal_set(object, bytes);
}

void memory_checks_disable(void)
{
    checks_disabled = true;
}

bool memory_checks_enabled(void)
{
    return !checks_disabled;
}
