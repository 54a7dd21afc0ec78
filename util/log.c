#include "util/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static const char *log_program;
static enum log_sink log_sink;

void log_open(const char *program, enum log_sink sink)
{
    log_program = program;
    log_sink = sink;
    if (sink == LOG_TO_SYSLOG)
        openlog(program, LOG_PID, LOG_DAEMON);
}

__attribute__((format(printf, 2, 0))) static void log_emit(int priority, const char *format,
                                                           va_list arguments)
{
    char line[2048];
    (void)vsnprintf(line, sizeof(line), format, arguments);
    if (log_sink == LOG_TO_SYSLOG)
        syslog(priority, "%s", line);
    else if (log_sink == LOG_TO_STDERR)
        (void)fprintf(stderr, "%s: %s\n", log_program ? log_program : program_invocation_short_name, line);
}

void log_line(int priority, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_emit(priority, format, arguments);
    va_end(arguments);
}

void panic(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_emit(LOG_CRIT, format, arguments);
    va_end(arguments);
    abort();
}

int error_set(struct error *error, int code, const char *format, ...)
{
    if (!error)
        return code;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(error->text, sizeof(error->text), format, arguments);
    va_end(arguments);
    return code;
}
