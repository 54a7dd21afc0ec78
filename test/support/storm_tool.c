/*
 * Kills the daemon of a mount.
 *
 *   storm_tool ANANKE DIR once SIGNAL     once, and waits for its successor
 *   storm_tool ANANKE DIR every MEAN_MS   at random moments until SIGTERM; prints "kill PAUSE_MS" for each
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include "test/support/status.h"
#include "test/support/test.h"

static volatile sig_atomic_t stopping;

static void stop(int signal)
{
    (void)signal;
    stopping = 1;
}

static double kill_or_exit(const char *ananke, const char *dir, int signal)
{
    const double pause_ms = status_kill_daemon(ananke, dir, signal);
    if (pause_ms < 0) {
        fprintf(stderr, "storm_tool: %s: no daemon took over\n", dir);
        exit(EXIT_FAILURE);
    }
    return pause_ms;
}

static void storm(const char *ananke, const char *dir, uint64_t mean_ms)
{
    struct rng rng = rng_from(test_seed());
    signal(SIGTERM, stop);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    setlinebuf(stdout);
    puts("started");
    for (;;) {
        sleep_us(rng_below(&rng, 2000 * mean_ms + 1));
        if (stopping)
            return;
        printf("kill %.3f\n", kill_or_exit(ananke, dir, SIGKILL));
    }
}

int main(int argc, char **argv)
{
    if (argc == 5 && strcmp(argv[3], "once") == 0) {
        kill_or_exit(argv[1], argv[2], (int)strtol(argv[4], NULL, 10));
    } else if (argc == 5 && strcmp(argv[3], "every") == 0) {
        storm(argv[1], argv[2], strtoull(argv[4], NULL, 10));
    } else {
        fputs("usage: storm_tool ANANKE DIR once SIGNAL | every MEAN_MS\n", stderr);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
