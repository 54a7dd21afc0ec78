#include "dev/probe.h"

#include <blkid.h>
#include <fcntl.h>
#include <linux/blkpg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "util/escape.h"
#include "util/target.h"

enum {
    MAX_SIGNATURES = 256, /* bounds the wiping of a device that ignores writes */
    MAX_PARTITIONS = 256, /* the kernel's limit */
};

struct prober {
    int fd;
    blkid_probe probe;
};

static void prober_close(const struct prober *prober)
{
    blkid_free_probe(prober->probe);
    close(prober->fd);
}

static int prober_open(struct prober *prober, const char *path, int mode, struct error *error)
{
    struct target target;
    const int result = target_identify(path, &target, error);
    if (result != 0)
        return result;
    prober->fd = target_open(target.block_path, mode, error);
    if (prober->fd < 0)
        return prober->fd;
    /* Passthrough commands go round the block device's cache, which may therefore be stale. */
    (void)posix_fadvise(prober->fd, 0, 0, POSIX_FADV_DONTNEED);

    prober->probe = blkid_new_probe();
    if (!prober->probe || blkid_probe_set_device(prober->probe, prober->fd, 0, 0) != 0) {
        prober_close(prober);
        return error_set(error, -EIO, "%s: cannot be searched for existing data; check the device",
                         escape(path).text);
    }
    /* A damaged filesystem is still somebody's data, so bad checksums count. */
    blkid_probe_enable_superblocks(prober->probe, 1);
    blkid_probe_set_superblocks_flags(prober->probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
                                                         BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(prober->probe, 1);
    blkid_probe_set_partitions_flags(prober->probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    return 0;
}

static const char *found_value(blkid_probe probe, const char *name)
{
    const char *value = NULL;
    return blkid_probe_lookup_value(probe, name, &value, NULL) == 0 ? value : NULL;
}

static void describe_find(blkid_probe probe, char *what, size_t size)
{
    const char *type = found_value(probe, "TYPE");
    const char *usage = found_value(probe, "USAGE");
    const char *noun = usage && strcmp(usage, "filesystem") == 0 ? "filesystem" : "signature";
    if (!type) {
        type = found_value(probe, "PTTYPE");
        noun = "partition table";
    }
    if (!type)
        type = "unknown";
    (void)snprintf(what, size, "%s %s %s", strchr("aeioux", type[0]) ? "an" : "a", type, noun);
}

int dev_probe_signature(const char *path, char *what, size_t size, struct error *error)
{
    struct prober prober;
    const int result = prober_open(&prober, path, O_RDONLY, error);
    if (result != 0)
        return result;
    const int outcome = blkid_probe_get_size(prober.probe) == 0 ? 1 : blkid_do_probe(prober.probe);
    if (outcome == 0)
        describe_find(prober.probe, what, size);
    prober_close(&prober);
    if (outcome < 0)
        return error_set(error, -EIO, "%s: read error while looking for existing data; check the device",
                         escape(path).text);
    return outcome == 0;
}

/* One by one: the kernel refuses to reread the table of a disk that is claimed, even by this process. */
static void remove_partitions(int fd)
{
    for (int number = 1; number < MAX_PARTITIONS; number++) {
        struct blkpg_partition partition = {.pno = number};
        struct blkpg_ioctl_arg request = {
            .op = BLKPG_DEL_PARTITION, .datalen = sizeof(partition), .data = &partition};
        if (ioctl(fd, BLKPG, &request) != 0 && errno != ENXIO)
            return; /* an image, or no privilege */
    }
}

int dev_wipe_signatures(const char *path, struct error *error)
{
    struct prober prober;
    int result = prober_open(&prober, path, O_RDWR, error);
    if (result != 0)
        return result;
    bool had_partitions = false;
    for (int found = 0; result == 0 && blkid_do_probe(prober.probe) == 0; found++) {
        had_partitions = had_partitions || found_value(prober.probe, "PTTYPE");
        if (found == MAX_SIGNATURES || blkid_do_wipe(prober.probe, 0) != 0 || fdatasync(prober.fd) != 0)
            result = error_set(error, -EIO, "%s: cannot erase the old signatures; check the device",
                               escape(path).text);
    }
    /* The kernel would otherwise go on offering the old partitions, which now lie inside the volume. */
    if (had_partitions)
        remove_partitions(prober.fd);
    prober_close(&prober);
    return result;
}
