/*
 * Usage: automount_tool DIR FILE COMMAND...
 *
 * Does what systemd does for x-systemd.automount. It sets a trap on DIR and has a stranger read FILE. When
 * the kernel asks, it runs the mount COMMAND in its own process group: any other would wait at the trap too.
 */
#include <fcntl.h>
#include <linux/auto_fs.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PATIENCE_SECONDS = 120,
};

static void must(bool worked, const char *action)
{
    if (worked)
        return;
    fprintf(stderr, "automount_tool: cannot %s\n", action);
    exit(EXIT_FAILURE);
}

static pid_t start(char *const *command, short flags)
{
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, flags);
    pid_t pid;
    must(posix_spawnp(&pid, command[0], NULL, &attributes, command, environ) == 0, "start a program");
    posix_spawnattr_destroy(&attributes);
    return pid;
}

static bool succeeds(pid_t pid)
{
    int status;
    return waitpid(pid, &status, 0) == pid && status == 0;
}

int main(int argc, char **argv)
{
    must(argc > 3, "run without DIR, FILE and COMMAND");
    alarm(PATIENCE_SECONDS);
    int requests[2];
    must(setpgid(0, 0) == 0 && pipe2(requests, O_CLOEXEC) == 0, "prepare");
    char options[80];
    (void)snprintf(options, sizeof(options), "fd=%d,pgrp=%d,minproto=5,maxproto=5,direct", requests[1],
                   getpid());
    must(mount("trap", argv[1], "autofs", 0, options) == 0, "mount autofs");
    const int trap = open(argv[1], O_RDONLY | O_CLOEXEC);

    char cat[] = "cat";
    const pid_t stranger = start((char *[]){cat, argv[2], NULL}, POSIX_SPAWN_SETSID);
    struct autofs_v5_packet request;
    must(read(requests[0], &request, sizeof(request)) > 0, "read the kernel's request");
    must(succeeds(start(argv + 3, 0)), "mount the volume");
    must(ioctl(trap, AUTOFS_IOC_READY, request.wait_queue_token) == 0, "answer the kernel");
    must(succeeds(stranger), "read the file");
    return EXIT_SUCCESS;
}
