/* Targets and checks that the device tests share. Each call fails the test if it fails. */
#pragma once

#include "dev/dev.h"
#include "test/dev/sandbox.h"
#include "test/support/test.h"

#define assert_contains(text, part) ck_assert_msg(strstr(text, part), "no '%s' in: %s", part, text)

/* These return a path in the test's scratch folder, or a device backed by one. */
const char *fixture_image(const char *name, uint64_t bytes);
const char *fixture_loop(const char *image, const char *flag);
const char *fixture_mount(const char *name, const char *source, const char *type, const char *options);

struct dev *fixture_open(const char *path, struct dev_options options);

/* Blocks of bytes that follow from the seed and from each block's address. The caller frees them. */
uint8_t *fixture_pattern(uint64_t seed, uint64_t block, uint32_t blocks);
bool fixture_holds(struct dev *dev, uint64_t seed, uint64_t block, uint32_t blocks);
int fixture_write(struct dev *dev, uint64_t seed, uint64_t block, uint32_t blocks);

/* From now on log lines are kept, and fixture_log() returns all so far. */
void fixture_capture_log(void);
const char *fixture_log(void);

/* For the rest of this process, and for all that it starts. */
void fixture_become_nobody(void);

/* Starts a process that passes the fence, writes the pattern as one batch of single blocks, and stays. */
pid_t fixture_start_writer(const char *path, uint64_t seed, uint32_t blocks);
