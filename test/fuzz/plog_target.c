/* The region that a daemon leaves to its successor: notes, references and log entries. */
#include <string.h>
#include <sys/stat.h>

#include "fs/store/item.h"
#include "plog/internal.h"
#include "test/fsck/sample.h"
#include "test/fsck/tour.h"
#include "test/fuzz/target.h"
#include "util/crc.h"

#define NOTE_VALUE_BYTES 24
#define CELL_BYTES 64
#define DATA_BYTES (16 * BLOCK_BYTES)
#define DATA_BYTE 'd' /* all that any seed writes */

static const uint32_t note_ids[] = {NOTE_REFS, NOTE_LOG_HEAD, NOTE_LOG_TAIL, NOTE_FIRST_RECEIPT,
                                    NOTE_FIRST_RECEIPT + 1};

/* The entries follow, and each goes to the segment of its worker's number. */
struct preamble {
    uint64_t erased; /* a bit for each enum region_area */
    uint8_t notes[ARRAY_COUNT(note_ids)][NOTE_VALUE_BYTES];
    uint8_t cells[2][CELL_BYTES];
};

/* The volume as a mount leaves it, and nothing after that is committed. */
static void begin(struct sim_mount *mount)
{
    if (sim_mount_try(mount, fuzz_volume(), SIM_OPTIONS) != 0)
        panic("%s", mount->error.text);
}

static struct dev *mounted_volume(void)
{
    static struct dev *dev;
    if (!dev) {
        struct sim_mount mount;
        begin(&mount);
        dev = sim_dev_clone(mount.dev);
        sim_mount_close(&mount);
    }
    return sim_dev_clone(dev);
}

/* Seed n has three of these, from the nth on. */
static bool run_requests(struct sim_mount *mount, uint32_t n)
{
    static char data[2 * BLOCK_BYTES];
    static const struct fs_forget forget = {BIG_INO, 1};
    static const struct fs_request requests[] = {
        {.kind = OP_CREATE, .ino = DIR_INO, .name = "new", .mode = S_IFREG | 0644},
        {.kind = OP_WRITE, .ino = SMALL_INO, .offset = 50, .data = data, .length = sizeof(data)},
        {.kind = OP_SETATTR, .ino = SMALL_INO, .flags = FS_SET_SIZE, .length = 70},
        {.kind = OP_LOOKUP, .ino = DIR_INO, .name = "big"},
        {.kind = OP_FALLOCATE, .ino = BIG_INO, .flags = FS_PUNCH | FS_KEEP_SIZE, .offset = 9, .length = 9000},
        {.kind = OP_FORGET, .data = &forget, .length = 1},
        {.kind = OP_FALLOCATE, .ino = EMPTY_INO, .length = 3 * BLOCK_BYTES},
        {.kind = OP_WRITE, .ino = EMPTY_INO, .offset = BLOCK_BYTES, .data = data, .length = 10},
        {.kind = OP_RENAME, .ino = ROOT, .name = "empty", .new_parent = SUB_INO, .new_name = "deep"},
        {.kind = OP_SETXATTR, .ino = DIR_INO, .name = "user.new", .data = data, .length = 20},
        {.kind = OP_UNLINK, .ino = ROOT, .name = "sparse"},
    };
    memset(data, DATA_BYTE, sizeof(data));
    for (uint32_t i = n; i < min_u64(n + 3, ARRAY_COUNT(requests)); i++) {
        struct fs_request request = requests[i];
        request.call.worker = i % 2;
        if (sim_try(mount, request, NULL) != 0)
            panic("request %u of the seeds fails", i);
    }
    return n < ARRAY_COUNT(requests);
}

static bool seed_plog(uint32_t n, struct input *input)
{
    struct sim_mount mount;
    begin(&mount);
    const bool exists = run_requests(&mount, n);
    struct preamble preamble = {0};
    for (size_t i = 0; i < ARRAY_COUNT(note_ids); i++)
        note_read(&mount.region, note_ids[i], preamble.notes[i], NOTE_VALUE_BYTES);
    memcpy(preamble.cells, region_area(&mount.region, REGION_REFS), sizeof(preamble.cells));
    input_append(input, &preamble, sizeof(preamble));

    struct plog *plog = plog_create(&mount.region, true);
    plog_recover(plog, &(struct plog_marks){0});
    for (uint64_t seq = plog_tail_seq(plog) + 1; seq <= plog_head_seq(plog); seq++)
        input_append(input, plog_entry_at(plog, seq), plog_entry_at(plog, seq)->bytes);
    plog_destroy(plog);
    sim_mount_close(&mount);
    return exists;
}

static void write_both(const struct region *region, enum region_area primary, enum region_area replica,
                       uint64_t offset, const void *bytes, uint64_t size)
{
    memcpy((uint8_t *)region_area(region, primary) + offset, bytes, size);
    memcpy((uint8_t *)region_area(region, replica) + offset, bytes, size);
}

/* Returns whether each entry is well-formed. */
static bool place_entries(const struct region *region, uint8_t *bytes, uint64_t size)
{
    uint64_t used[SIM_WORKERS] = {0};
    bool accepted = true;
    for (uint64_t at = 0; at + sizeof(struct plog_entry) <= size;) {
        struct plog_entry *entry = (void *)(bytes + at);
        const uint64_t length = round_down(min_u64(max_u64(entry->bytes, sizeof(*entry)), size - at), 8);
        if (entry->edit_bytes % 8 == 0 && entry->edit_bytes <= length - sizeof(*entry))
            seal_items(bytes + at + length - entry->edit_bytes, entry->edit_bytes);
        seal_set(entry, length);
        accepted &= plog_entry_is_valid(entry, length);
        const uint32_t segment = entry->worker % SIM_WORKERS;
        write_both(region, REGION_LOG, REGION_LOG_REPLICA, segment * REGION_SEGMENT_BYTES + used[segment],
                   entry, length);
        used[segment] += length;
        at += length;
    }
    return accepted;
}

static bool run_plog(struct input *input)
{
    struct sim_mount mount = {
        .dev = mounted_volume(), .options = SIM_OPTIONS, .region = sim_region_create(), .unique = UINT32_MAX};
    const struct region *region = &mount.region;
    struct preamble *preamble = (void *)input->bytes;
    preamble->notes[0][1] = preamble->notes[0][2] = 0; /* millions of cells would only be slow */
    for (size_t i = 0; i < ARRAY_COUNT(note_ids); i++)
        note_write(region, note_ids[i], preamble->notes[i], NOTE_VALUE_BYTES);
    for (size_t i = 0; i < ARRAY_COUNT(preamble->cells); i++)
        seal_set(preamble->cells[i], CELL_BYTES);
    write_both(region, REGION_REFS, REGION_REFS_REPLICA, 0, preamble->cells, sizeof(preamble->cells));
    memset(region_area(region, REGION_DIRTY), DATA_BYTE, DATA_BYTES);
    bool accepted =
        place_entries(region, (uint8_t *)(preamble + 1), minus_or_zero(input->size, sizeof(*preamble)));
    for (enum region_area area = 0; area < REGION_AREAS; area++)
        if (preamble->erased & (1U << area))
            memset(region_area(region, area), 0, BLOCK_BYTES);

    accepted &= sim_mount_try_recover(&mount) == 0 && !mount.recovery.log_lost;
    if (mount.fs && fuzz_deeply)
        tour_mount(&mount, NULL);
    sim_mount_close(&mount);
    return accepted;
}

const struct target plog_target = {"plog", seed_plog, run_plog};
