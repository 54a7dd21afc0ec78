/* Running other programs. Nothing here needs Check, so tools use it too. */
#pragma once

#include <sys/types.h>

#include "util/base.h"

#define ARGV(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Starts a program, found through PATH, with stdout and stderr on `output_fd` (-1: ours). A pid or -errno. */
pid_t process_start(const char *const argv[], int output_fd);

/* The exit status as a shell gives it: 128 and the signal for a death. A negative `pid` is passed through. */
int process_wait(pid_t pid);

/* Both. Unless `output` is NULL it gets stdout and stderr, cut to fit, and terminated. */
int process_run(const char *const argv[], char *output, size_t output_bytes);

void sleep_us(uint64_t microseconds);
