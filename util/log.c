#include "util/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    LINE_BYTES = 2048,
};

static const char *log_program;
static enum log_sink log_sink;

void log_open(const char *program, enum log_sink sink)
{
    log_program = program;
    log_sink = sink;
    if (sink == LOG_TO_SYSLOG)
        openlog(program, LOG_PID, LOG_DAEMON);
}

/*
 * Drops a line where syslog(3) would wait for room: the logger may itself be waiting for this very mount.
 * False if the logger takes no datagrams.
 */
static bool send_without_waiting(int priority, const char *line)
{
    static const struct sockaddr_un logger = {.sun_family = AF_UNIX, .sun_path = _PATH_LOG};
    char packet[LINE_BYTES + 64];
    (void)snprintf(packet, sizeof(packet), "<%d>%s[%d]: %s", LOG_DAEMON | priority, log_program, getpid(),
                   line);
    const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return true;
    const bool sent =
        sendto(fd, packet, strlen(packet), 0, (const struct sockaddr *)&logger, sizeof(logger)) >= 0;
    const bool takes_datagrams = sent || errno != EPROTOTYPE;
    close(fd);
    return takes_datagrams;
}

__attribute__((format(printf, 2, 0))) static void log_emit(int priority, const char *format,
                                                           va_list arguments)
{
    char line[LINE_BYTES];
    (void)vsnprintf(line, sizeof(line), format, arguments);
    if (log_sink == LOG_TO_SYSLOG && !send_without_waiting(priority, line))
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
