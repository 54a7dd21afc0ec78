#include "supervisor/ledger.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/process.h"

enum {
    FIELDS_FROM_NAME_TO_START_TIME = 20, /* in /proc/PID/stat */
};

int ledger_create(void)
{
    int fd = memfd_create("ananke-ledger", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd >= 0 && fchmod(fd, S_IRUSR | S_IWUSR) == 0 && ftruncate(fd, sizeof(struct ledger)) == 0 &&
        fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0)
        return fd;
    const int result = -errno;
    fd_close(&fd);
    return result;
}

bool ledger_acquire(int fd)
{
    /* A POSIX lock, because it alone belongs to a process and not to the open file, which all of us share. */
    const struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    return fcntl(fd, F_SETLK, &whole) == 0;
}

struct ledger *ledger_map(int fd)
{
    void *ledger = mmap(NULL, sizeof(struct ledger), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return ledger == MAP_FAILED ? NULL : ledger;
}

struct identity identity_of(pid_t pid)
{
    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/%d/stat", pid);
    char line[1024] = "";
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0)
        (void)!read(fd, line, sizeof(line) - 1);
    fd_close(&fd);

    const char *field = strrchr(line, ')');
    for (int i = 0; field && i < FIELDS_FROM_NAME_TO_START_TIME; i++)
        field = strchr(field + 1, ' ');
    return (struct identity){.pid = pid, .start_ticks = field ? strtoull(field, NULL, 10) : 0};
}

int identity_open(struct identity identity)
{
    int pidfd = identity.pid > 0 ? pidfd_open(identity.pid, 0) : -1;
    if (pidfd >= 0 && identity_of(identity.pid).start_ticks != identity.start_ticks)
        fd_close(&pidfd);
    return pidfd;
}
