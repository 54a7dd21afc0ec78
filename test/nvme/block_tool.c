/*
 * block_tool TARGET STEP...: calls the block interface, prints each step when it is done, and stops at the
 * first that fails. The steps are fence, flush, size, write=BLOCK, and check=BLOCK, which expects what
 * write=BLOCK puts there.
 *
 * Every emulated controller has a volatile cache. With ANANKE_HIDE_CACHE set, Identify says that it has none.
 */
#include <dlfcn.h>
#include <err.h>
#include <inttypes.h>
#include <nvme/ioctl.h>
#include <stdio.h>
#include <stdlib.h>

#include "test/dev/fixture.h"

/* Takes the place of libnvme's. */
int nvme_identify(struct nvme_identify_args *args)
{
    const int result = ((typeof(&nvme_identify))dlsym(RTLD_NEXT, "nvme_identify"))(args);
    if (args->cns == NVME_IDENTIFY_CNS_CTRL && getenv("ANANKE_HIDE_CACHE"))
        ((struct nvme_id_ctrl *)args->data)->vwc = 0;
    return result;
}

static int run_step(struct dev *dev, const char *step)
{
    const char *value = strchr(step, '=');
    const uint64_t block = value ? strtoull(value + 1, NULL, 10) : 0;
    if (strcmp(step, "fence") == 0)
        return dev_fence(dev);
    if (strcmp(step, "flush") == 0)
        return dev_flush(dev);
    if (strcmp(step, "size") == 0)
        return printf("%" PRIu64 " ", (uint64_t)dev->blocks) < 0 ? -EIO : 0;
    if (strncmp(step, "write=", strlen("write=")) == 0)
        return fixture_write(dev, test_seed(), block, 1);
    if (strncmp(step, "check=", strlen("check=")) == 0)
        return fixture_holds(dev, test_seed(), block, 1) ? 0 : -EBADMSG;
    return -EINVAL;
}

int main(int argc, char **argv)
{
    struct dev *dev = NULL;
    struct error error = {"usage: TARGET STEP..."};
    if (argc < 2 || dev_open(argv[1], &(struct dev_options){0}, &dev, &error) != 0)
        errx(EXIT_FAILURE, "%s", error.text);
    setlinebuf(stdout);
    for (int i = 2; i < argc; i++) {
        const int result = run_step(dev, argv[i]);
        if (result != 0)
            errx(EXIT_FAILURE, "%s: %s", argv[i], strerror(-result));
        puts(argv[i]);
    }
    dev_close(dev);
    return EXIT_SUCCESS;
}
