#include "bench/workload/job.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    fflush(stdout);
    _exit(EXIT_FAILURE); /* other threads are still at work: no exit handlers */
}

int must_succeed(ssize_t result, const char *call)
{
    if (result < 0)
        fail("%s: %s", call, strerror(errno));
    return (int)result;
}

const char *job_text(const struct job *job, const char *key, const char *fallback)
{
    const size_t length = strlen(key);
    const char *value = fallback;
    for (char **parameter = job->parameters; *parameter; parameter++)
        if (strncmp(*parameter, key, length) == 0 && (*parameter)[length] == '=')
            value = *parameter + length + 1;
    return value;
}

uint64_t job_number(const struct job *job, const char *key, uint64_t fallback)
{
    const char *text = job_text(job, key, NULL);
    if (!text)
        return fallback;
    char *end;
    const uint64_t value = strtoull(text, &end, 10);
    if (end == text || *end)
        fail("%s=%s: not a whole number", key, text);
    return value;
}

uint64_t job_sized(const struct job *job, uint64_t full)
{
    return max_u64(1, full * job_number(job, "size", 100) / 100);
}

static void cut_off(int signal_number)
{
    (void)signal_number;
    _exit(EXIT_CUT_OFF);
}

void job_start(struct job *job)
{
    signal(SIGALRM, cut_off);
    alarm((unsigned)job_number(job, "limit", 0));
    job->started_ns = monotonic_ns();
}

double job_stop(struct job *job)
{
    const double seconds = (double)(monotonic_ns() - job->started_ns) / NS_PER_SECOND;
    alarm(0);
    print_metric("seconds", seconds);
    return seconds;
}

void print_metric(const char *metric, double value)
{
    printf("%s\t%.6f\n", metric, value);
}

void print_point(const char *metric, double value, double x)
{
    printf("%s\t%.3f\t%.3f\n", metric, value, x);
}

static void sync_path(const char *path, int flags)
{
    const int fd = MUST(open(path, flags, 0644));
    MUST(fsync(fd));
    MUST(close(fd));
}

/*
 * No one call does it everywhere. syncfs() empties the kernel's cache but does not reach a FUSE daemon.
 * Ananke commits everything at an fsync of its root; fuse2fs ignores that, and flushes its image at an fsync
 * of a file.
 */
void sync_volume(void)
{
    const int root = MUST(open(".", O_RDONLY | O_DIRECTORY));
    MUST(syncfs(root));
    MUST(fsync(root));
    MUST(close(root));
    sync_path("sync", O_WRONLY | O_CREAT);
}

bool exists(const char *path)
{
    return access(path, F_OK) == 0;
}

const char *run_program(const char *const argv[])
{
    static char output[512];
    const int status = process_run(argv, output, sizeof(output));
    if (status != 0)
        fail("%s ended with status %d: %s", argv[0], status, output);
    return output;
}

struct client {
    pthread_t thread;
    void (*run)(void *shared, unsigned index);
    void *shared;
    unsigned index;
};

static void *client_main(void *argument)
{
    const struct client *client = argument;
    client->run(client->shared, client->index);
    return NULL;
}

void run_clients(unsigned count, void (*client)(void *shared, unsigned index), void *shared)
{
    struct client *clients = must_alloc(count * sizeof(*clients));
    for (unsigned i = 0; i < count; i++) {
        clients[i] = (struct client){.run = client, .shared = shared, .index = i};
        if (pthread_create(&clients[i].thread, NULL, client_main, &clients[i]) != 0)
            fail("cannot start client %u", i);
    }
    for (unsigned i = 0; i < count; i++)
        pthread_join(clients[i].thread, NULL);
    free(clients);
}
