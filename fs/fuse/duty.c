#include "fs/fuse/duty.h"

#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "util/log.h"

int duty_init(struct duty *duty)
{
    cpu_set_t allowed;
    const uint32_t processors =
        sched_getaffinity(0, sizeof(allowed), &allowed) == 0 ? (uint32_t)CPU_COUNT(&allowed) : 2;
    *duty = (struct duty){
        .bell = epoll_create1(EPOLL_CLOEXEC),
        .closing = eventfd(0, EFD_CLOEXEC),
        .fuse_fd = -1,
        .most_on_duty = (uint32_t)max_u64(processors / 2, 1), /* each has a caller to keep up with */
        .may_poll = processors > 1,
    };
    if (duty->bell < 0 || duty->closing < 0 ||
        epoll_ctl(duty->bell, EPOLL_CTL_ADD, duty->closing, &(struct epoll_event){.events = EPOLLIN}) != 0)
        return -errno;
    return 0;
}

int duty_open(struct duty *duty, int fuse_fd)
{
    duty->fuse_fd = fuse_fd;
    struct epoll_event once = {.events = EPOLLIN | EPOLLONESHOT};
    if (fcntl(fuse_fd, F_SETFL, O_NONBLOCK) != 0 || epoll_ctl(duty->bell, EPOLL_CTL_ADD, fuse_fd, &once) != 0)
        return -errno;
    return 0;
}

void duty_close(struct duty *duty)
{
    duty->closed = true;
    (void)eventfd_write(duty->closing, 1);
}

static void set_bell(const struct duty *duty, bool armed)
{
    struct epoll_event once = {.events = (armed ? EPOLLIN : 0) | EPOLLONESHOT};
    if (epoll_ctl(duty->bell, EPOLL_CTL_MOD, duty->fuse_fd, &once) != 0)
        panic("cannot watch for requests: %s", strerror(errno));
}

void duty_await(struct duty *duty)
{
    struct epoll_event event;
    (void)epoll_wait(duty->bell, &event, 1, -1);
    duty->on_duty++;
}

/* Only a worker on duty silences the bell, and the last to leave arms it: so it is never silent with none. */
void duty_leave(struct duty *duty)
{
    if (--duty->on_duty == 0)
        set_bell(duty, true);
}

bool duty_resume(struct duty *duty)
{
    if (duty->on_duty >= duty->most_on_duty)
        return false;
    if (duty->on_duty++ == 0)
        set_bell(duty, false);
    return true;
}

void duty_call_for_help(struct duty *duty)
{
    if (duty->on_duty < duty->most_on_duty)
        set_bell(duty, true);
}
