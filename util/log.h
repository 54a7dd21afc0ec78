/* Log lines, and errors that are meant for a person. */
#pragma once

#include <syslog.h>

#include "util/base.h"

enum log_sink {
    LOG_TO_STDERR, /* the default */
    LOG_TO_SYSLOG,
    LOG_TO_NOWHERE,
};

/* `program` must outlive all logging. */
void log_open(const char *program, enum log_sink sink);

/* One line, at a syslog(3) priority. The caller escapes any file name in it. */
void log_line(int priority, const char *format, ...) PRINTF_LIKE(2);

/* Logs and aborts: the state of this process can no longer be trusted. */
_Noreturn void panic(const char *format, ...) PRINTF_LIKE(1);

/* One line that names the object, the cause and the remedy. */
struct error {
    char text[1024];
};

/* Fills `error`, which may be NULL, and returns `code`, a negative errno. */
int error_set(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3);
