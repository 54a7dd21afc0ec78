#include "fs/daemon/last_words.h"

#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "plog/handover.h"
#include "util/base.h"

/* A signal handler has no argument to carry these. */
static int supervisor_channel = -1;
static struct sigaction former_actions[NSIG];

/* Spelled out by hand: a handler may not use stdio, and may have little stack. */
void last_words_say(int signal_number, bool outside)
{
    char words[] = HANDOVER_DYING "\0signal=##\0outside=#";
    char *blank = memchr(words, '#', sizeof(words));
    blank[0] = (char)('0' + signal_number / 10);
    blank[1] = (char)('0' + signal_number % 10);
    words[sizeof(words) - 2] = outside ? '1' : '0';
    (void)send(supervisor_channel, words, sizeof(words), MSG_DONTWAIT | MSG_NOSIGNAL);
}

static void on_fatal_signal(int number, siginfo_t *info, void *context)
{
    (void)context;
    const bool was_sent = info->si_code <= 0;
    last_words_say(number, was_sent && info->si_pid != getpid());

    /* A bad access happens again on return, for the core dump or a sanitizer to see where it is. */
    if (!was_sent && (number == SIGSEGV || number == SIGBUS)) {
        sigaction(number, &former_actions[number], NULL);
        return;
    }
    (void)signal(number, SIG_DFL);
    (void)raise(number);
}

void last_words_prepare(int channel)
{
    static const int fault_signals[] = FAULT_SIGNALS;
    supervisor_channel = channel;
    const struct sigaction action = {.sa_sigaction = on_fatal_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    for (size_t i = 0; i < ARRAY_COUNT(fault_signals); i++)
        sigaction(fault_signals[i], &action, &former_actions[fault_signals[i]]);
}
