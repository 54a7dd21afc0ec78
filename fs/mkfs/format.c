#include "fs/mkfs/format.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dev/probe.h"
#include "fs/store/super.h"
#include "util/claim.h"
#include "util/escape.h"
#include "util/size.h"

/* Whoever can read an image can read every file in it. */
#define IMAGE_MODE 0600

struct job {
    struct format_request *request;
    struct escaped name;
    struct error *error;
    struct dev *dev;
    bool created;
    bool resizes; /* the target is an image, and not of the size asked for */
    uint64_t image_bytes;
};

static int fail(const struct job *job, int code, const char *action, const char *remedy)
{
    return error_set(job->error, code, "%s: cannot %s: %s; %s", job->name.text, action, strerror(-code),
                     remedy);
}

static int find_or_create(struct job *job)
{
    const struct format_request *request = job->request;
    struct stat status;
    if (stat(request->path, &status) == 0 || errno != ENOENT)
        return 0; /* the claim explains whatever else is wrong with the path */
    if (request->bytes == 0)
        return error_set(job->error, -ENOENT, "%s: no such file or device; to create an image, give --size",
                         job->name.text);
    if (strncmp(request->path, "/dev/", strlen("/dev/")) == 0 &&
        !strchr(request->path + strlen("/dev/"), '/'))
        return error_set(job->error, -ENOENT, "%s: no such device; check its name with lsblk",
                         job->name.text);
    const int fd = open(request->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, IMAGE_MODE);
    if (fd < 0)
        return fail(job, -errno, "create the image", "check the path and its directory");
    close(fd);
    job->created = true;
    return 0;
}

static int settle_size(struct job *job)
{
    struct format_request *request = job->request;
    struct stat status;
    if (stat(request->path, &status) != 0)
        return fail(job, -errno, "find its size", "check the path");
    const bool is_image = S_ISREG(status.st_mode);
    job->image_bytes = (uint64_t)status.st_size;
    job->resizes = is_image && request->bytes != 0 && request->bytes != job->image_bytes;

    const uint64_t blocks = request->bytes ? request->bytes / BLOCK_BYTES : job->dev->blocks;
    if (blocks < VOLUME_MIN_BLOCKS)
        return error_set(job->error, -ENOSPC, "%s: too small for a volume, which needs %s; %s",
                         job->name.text, size_format(VOLUME_MIN_BLOCKS * BLOCK_BYTES).text,
                         is_image ? "enlarge it with --size" : "use a larger device");
    if (!is_image && blocks > job->dev->blocks)
        return error_set(job->error, -ENOSPC, "%s: the device holds only %s; give a smaller --size, or none",
                         job->name.text, size_format(job->dev->blocks * BLOCK_BYTES).text);
    request->recipe.total_blocks = min_u64(blocks, VOLUME_MAX_BLOCKS);
    return 0;
}

/* It reads through the page cache, since a file that is no image may be shorter than a block. */
static bool starts_with_data(const char *path)
{
    uint8_t head[BLOCK_BYTES];
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t got = fd < 0 ? -1 : read(fd, head, sizeof(head));
    if (fd >= 0)
        close(fd);
    for (ssize_t i = 0; i < got; i++)
        if (head[i] != 0)
            return true;
    return got < 0;
}

static int refuse_if_occupied(const struct job *job)
{
    char what[128] = "an Ananke filesystem";
    struct super super;
    const int ours = super_read(job->dev, &super, job->error);
    if (ours == -EIO)
        return ours;
    int found = ours != -EMEDIUMTYPE;
    if (!found)
        found = dev_probe_signature(job->request->path, what, sizeof(what), job->error);
    /* With --size, a mistyped name could otherwise turn any file at all into a volume. */
    if (!found && job->resizes && starts_with_data(job->request->path))
        found = snprintf(what, sizeof(what), "data") > 0;
    if (found <= 0)
        return found;
    return error_set(job->error, -EEXIST, "%s: it already holds %s; to destroy that, give -f", job->name.text,
                     what);
}

static int resize_image(const struct job *job)
{
    const int result =
        truncate(job->request->path, (off_t)job->request->bytes) == 0 ? dev_measure(job->dev) : -errno;
    return result == 0 ? 0 : fail(job, result, "make the image that size", "give a smaller --size");
}

/* An image grows first, since that can fail and harms nothing. It shrinks only once it is given up. */
static int overwrite(const struct job *job)
{
    const struct format_request *request = job->request;
    const bool grows = job->resizes && request->bytes > job->image_bytes;
    int result = grows ? resize_image(job) : 0;
    if (result == 0 && !job->created)
        result = dev_wipe_signatures(request->path, job->error);
    if (result == 0 && job->resizes && !grows)
        result = resize_image(job);
    if (result != 0)
        return result;
    /* A discard is only a hint: a device that is really failing says so at the first write. */
    if (!request->keep_blocks && !job->created)
        (void)dev_discard(job->dev, 0, request->recipe.total_blocks);
    return volume_create(job->dev, &request->recipe, job->error);
}

static int format_claimed(struct job *job)
{
    int result = dev_open(job->request->path, &(struct dev_options){0}, &job->dev, job->error);
    if (result != 0)
        return result;
    result = dev_fence(job->dev);
    if (result != 0)
        result = fail(job, result, "wait for its last user", "check the device");
    if (result == 0)
        result = settle_size(job);
    if (result == 0 && !job->request->force && !job->created)
        result = refuse_if_occupied(job);
    if (result == 0)
        result = overwrite(job);
    dev_close(job->dev);
    return result;
}

/* What is fsynced inside a new image is durable only if the image's own name is. */
static int sync_directory(const struct job *job)
{
    const size_t bytes = strlen(job->request->path) + 1;
    char *copy = memcpy(must_alloc(bytes), job->request->path, bytes);
    const int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    free(copy);
    if (fd < 0)
        return 0; /* we may write there but not read */
    const int result = fsync(fd) == 0 || errno == EINVAL ? 0 : -errno;
    close(fd);
    return result == 0 ? 0 : fail(job, result, "sync its directory", "check the filesystem that it is on");
}

int format_target(struct format_request *request, struct error *error)
{
    struct job job = {.request = request, .name = escape(request->path), .error = error};
    struct claim claim;
    int result = find_or_create(&job);
    if (result == 0)
        result = claim_take(request->path, CLAIM_OFFLINE, &claim, error);
    if (result == 0) {
        result = format_claimed(&job);
        claim_release(&claim);
    }
    if (result == 0 && job.created)
        result = sync_directory(&job);
    /* If it is busy, another mkfs got to the new file first, and is formatting it. */
    if (result != 0 && result != -EBUSY && job.created)
        (void)unlink(request->path);
    return result;
}
