/* CRC32C, and seals: a structure whose first four bytes are the CRC32C of the rest. */
#pragma once

#include "util/base.h"

uint32_t crc32c(const void *data, size_t bytes);

/* The CRC of what `crc` covered, followed by `data`. */
uint32_t crc32c_extend(uint32_t crc, const void *data, size_t bytes);

/*
 * ISA-L keeps its constants in writable memory, where a stray write would make every later checksum wrong,
 * and none would tell. This makes that write a crash. Call it before there are threads, and end with _exit().
 */
void crc_protect_constants(void);

void seal_set(void *object, size_t bytes);
bool seal_holds(const void *object, size_t bytes);

/* For private memory: ends the process, naming `what`, unless the seal holds. */
void seal_verify(const void *object, size_t bytes, const char *what);

/* For private memory that is never stored: seal_set(), unless checks are off. */
void seal_renew(void *object, size_t bytes);

/*
 * Turns seal_verify() and seal_renew() off for the whole process, to measure what they cost. Call it before
 * the first seal is made. Checksums on disk are always kept and verified.
 */
void memory_checks_disable(void);
bool memory_checks_enabled(void);
