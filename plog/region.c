#include "plog/region.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "plog/note.h"
#include "util/crc.h"
#include "util/memory.h"

#define REGION_MAGIC UINT64_C(0x474f4c504b4e4e41) /* "ANNKPLOG" */
#define REFS_BYTES (256 * MIB)                    /* sparse; at worst one inode in each 64 bytes */

static bool sizes_are_valid(const struct region_sizes *sizes)
{
    return sizes->workers >= 1 && sizes->workers <= REGION_MAX_WORKERS &&
           sizes->log_bytes >= REGION_MIN_LOG_BYTES && sizes->log_bytes <= REGION_MAX_LOG_BYTES &&
           sizes->dirty_bytes >= REGION_MIN_DIRTY_BYTES && sizes->dirty_bytes <= REGION_MAX_DIRTY_BYTES;
}

/* The layout's own copies are the first block and the last. */
static struct region_layout layout_for(const struct region_sizes *sizes)
{
    const uint64_t log_bytes = round_up(sizes->log_bytes, REGION_SEGMENT_BYTES);
    const uint64_t bytes[REGION_AREAS] = {
        [REGION_GAUGES] = sizeof(struct region_gauges),
        [REGION_NOTES] = NOTE_COUNT * NOTE_BYTES,
        [REGION_SLOTS] = sizes->workers * REGION_SLOT_BYTES,
        [REGION_LOG] = log_bytes,
        [REGION_DIRTY] = sizes->dirty_bytes,
        [REGION_NOTES_REPLICA] = NOTE_COUNT * NOTE_BYTES,
        [REGION_LOG_REPLICA] = log_bytes,
        [REGION_REFS] = REFS_BYTES,
        [REGION_REFS_REPLICA] = REFS_BYTES,
    };
    struct region_layout layout = {
        .version = REGION_VERSION, .magic = REGION_MAGIC, .workers = sizes->workers};
    uint64_t offset = BLOCK_BYTES;
    for (uint32_t area = 0; area < REGION_AREAS; area++) {
        if (area == REGION_REFS)
            offset = round_up(offset, HUGE_PAGE_BYTES);
        layout.areas[area].offset = offset;
        layout.areas[area].bytes = round_up(bytes[area], BLOCK_BYTES);
        offset += layout.areas[area].bytes;
    }
    layout.total_bytes = offset + BLOCK_BYTES;
    seal_set(&layout, sizeof(layout));
    return layout;
}

static int map_layout(int fd, const struct region_layout *layout, struct region *region)
{
    void *base = memory_map_shared(fd, layout->total_bytes);
    if (!base)
        return -errno;
    /* Callers wait while a core is dumped, and the region is large and full of other people's data. */
    madvise(base, layout->total_bytes, MADV_DONTDUMP);
    *region = (struct region){.base = base, .layout = *layout};
    region->gauges = region_area(region, REGION_GAUGES);
    return 0;
}

static int initialise(int fd, const struct region_layout *layout)
{
    if (ftruncate(fd, (off_t)layout->total_bytes) != 0 ||
        fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0)
        return -errno;
    struct region region = {0};
    const int result = map_layout(fd, layout, &region);
    if (!region.base)
        return result;
    memcpy(region.base, layout, sizeof(*layout));
    memcpy(region.base + layout->total_bytes - BLOCK_BYTES, layout, sizeof(*layout));
    /* So that a note which has been zeroed is told from one that was never written. */
    for (uint32_t id = 0; id < NOTE_COUNT; id++)
        note_write(&region, id, "", 0);
    region_unmap(&region);
    return 0;
}

int region_create(const struct region_sizes *sizes, struct error *error)
{
    if (!sizes_are_valid(sizes))
        return error_set(error, -EINVAL, "shared region: workers, plog_size or dirty_size is out of range");
    const struct region_layout layout = layout_for(sizes);
    const int fd = memfd_create("ananke-region", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    const int result = fd < 0 ? -errno : initialise(fd, &layout);
    if (result == 0)
        return fd;
    if (fd >= 0)
        close(fd);
    return error_set(error, result,
                     "shared region: cannot be made: %s; check the memory and file size limits",
                     strerror(-result));
}

/* A layout is trusted only if it is exactly the one that this build would make for its sizes. */
static int read_layout(int fd, uint64_t offset, uint64_t file_bytes, struct region_layout *layout)
{
    if (pread(fd, layout, sizeof(*layout), (off_t)offset) != sizeof(*layout) || layout->magic != REGION_MAGIC)
        return -EBADMSG;
    if (layout->version != REGION_VERSION)
        return -EPROTO;
    const struct region_sizes sizes = {(uint32_t)layout->workers, layout->areas[REGION_LOG].bytes,
                                       layout->areas[REGION_DIRTY].bytes};
    if (!sizes_are_valid(&sizes))
        return -EBADMSG;
    const struct region_layout expected = layout_for(&sizes);
    if (memcmp(layout, &expected, sizeof(expected)) != 0 || layout->total_bytes != file_bytes)
        return -EBADMSG;
    return 0;
}

int region_map(int fd, struct region *region, struct error *error)
{
    struct stat status;
    if (fstat(fd, &status) != 0)
        return error_set(error, -errno, "shared region: %s", strerror(errno));
    const uint64_t bytes = (uint64_t)status.st_size;
    struct region_layout layout;
    int result = read_layout(fd, 0, bytes, &layout);
    if (result != 0) {
        struct region_layout replica;
        if (read_layout(fd, minus_or_zero(bytes, BLOCK_BYTES), bytes, &replica) == 0) {
            layout = replica;
            result = 0;
        }
    }
    if (result == -EPROTO)
        return error_set(error, result,
                         "shared region: it is of version %" PRIu32
                         " and this program reads version %d; unmount to change to this program",
                         layout.version, REGION_VERSION);
    if (result != 0)
        return error_set(error, result, "shared region: both copies of its layout are damaged; mount again");
    result = map_layout(fd, &layout, region);
    if (result != 0)
        return error_set(error, result, "shared region: cannot be mapped: %s", strerror(-result));
    return 0;
}

void region_unmap(struct region *region)
{
    if (region->base)
        munmap(region->base, region->layout.total_bytes);
    *region = (struct region){0};
}

/* All but the references, of which only the start is used at first. */
static void for_busy_parts(const struct region *region, void (*action)(void *memory, size_t bytes))
{
    action(region->base, region->layout.areas[REGION_REFS].offset + HUGE_PAGE_BYTES);
    action(region_area(region, REGION_REFS_REPLICA), HUGE_PAGE_BYTES);
}

void region_make_huge(const struct region *region)
{
    for_busy_parts(region, memory_make_huge);
}

void region_populate(const struct region *region)
{
    for_busy_parts(region, memory_populate);
    /* A kill fails a request that is being copied to a page that was swapped out. */
    memory_lock(region->base, region->layout.areas[REGION_LOG].offset);
}
