#include "test/support/process.h"

#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

pid_t process_start(const char *const argv[], int output_fd)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    if (output_fd >= 0) {
        posix_spawn_file_actions_adddup2(&actions, output_fd, STDOUT_FILENO);
        posix_spawn_file_actions_adddup2(&actions, output_fd, STDERR_FILENO);
    }
    pid_t pid = 0;
    const int error = posix_spawnp(&pid, argv[0], &actions, NULL, (char *const *)argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    return error ? -error : pid;
}

int process_wait(pid_t pid)
{
    int status = 0;
    if (pid < 0)
        return pid;
    if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0)
        return -errno;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int process_run(const char *const argv[], char *output, size_t output_bytes)
{
    if (!output)
        return process_wait(process_start(argv, -1));

    /* A file rather than a pipe, which a process left in the background could hold open for ever. */
    output[0] = '\0';
    const int fd = memfd_create("output", MFD_CLOEXEC);
    if (fd < 0)
        return -errno;
    const int status = process_wait(process_start(argv, fd));
    const ssize_t length = pread(fd, output, output_bytes - 1, 0);
    output[length > 0 ? length : 0] = '\0';
    close(fd);
    return status;
}

void sleep_us(uint64_t microseconds)
{
    const uint64_t ns = microseconds * NS_PER_US;
    nanosleep(
        &(struct timespec){.tv_sec = (time_t)(ns / NS_PER_SECOND), .tv_nsec = (long)(ns % NS_PER_SECOND)},
        NULL);
}
