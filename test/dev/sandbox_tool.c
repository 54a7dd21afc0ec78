/* sandbox_tool no-io-uring|no-fence COMMAND...: runs the command with that taken away. */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "test/dev/sandbox.h"

int main(int argc, char **argv)
{
    if (argc > 2 && strcmp(argv[1], "no-io-uring") == 0)
        sandbox_forbid_call(SYS_io_uring_setup);
    else if (argc > 2 && strcmp(argv[1], "no-fence") == 0)
        sandbox_disable_fence();
    else
        errx(EXIT_FAILURE, "usage: no-io-uring|no-fence COMMAND...");
    execvp(argv[2], argv + 2);
    err(EXIT_FAILURE, "%s", argv[2]);
}
