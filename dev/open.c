/* Chooses the backend for a target. */
#include "dev/handle.h"

int dev_open(const char *path, const struct dev_options *options, struct dev **out, struct error *error)
{
    struct target target;
    const int result = target_identify(path, &target, error);
    if (result != 0)
        return result;
    return target.kind == TARGET_NVME ? passthrough_open(&target, path, options, out, error)
                                      : file_open(&target, path, options, out, error);
}
