/*
 * Damage to the memory of a real daemon, by the method of the paper's Table 2: do half of a workload,
 * overwrite one place, do the other half, and check everything. The check is repeated under a fresh daemon
 * after a commit, which shows what was stored.
 */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "plog/region.h"
#include "test/damage/scene.h"
#include "test/support/volume.h"

#define STACK_DAMAGE_BYTES 64
#define STACK_DEPTH_BYTES 512
#define MAX_FILE_BYTES (12 * KIB)

enum {
    FILES = 12,
    CASES_PER_MOUNT = 20,
    MAX_PAGES = 16384,
    STATIC_PAGES = 40, /* enough to try each one */
};

static struct volume volume;
static struct rng rng;

/* ---- The workload ---- */

struct sample {
    const uint8_t *data;
    size_t bytes;
    mode_t mode;
    bool failed; /* a call has reported EIO for it */
};

static struct sample samples[FILES];
static int folder;
static bool eio_allowed;

static const char *name_of(size_t index)
{
    static char name[16];
    snprintf(name, sizeof(name), "file-%zu", index);
    return name;
}

static bool succeeded(ssize_t result, struct sample *sample, const char *call)
{
    require(result >= 0 || (errno == EIO && eio_allowed), "%s: %s", call, strerror(errno));
    sample->failed |= result < 0;
    return result >= 0;
}

static void write_samples(size_t first, size_t end)
{
    for (size_t i = first; i < end; i++) {
        struct sample *sample = &samples[i];
        *sample = (struct sample){draw_bytes(&rng), rng_between(&rng, 2 * BLOCK_BYTES, MAX_FILE_BYTES),
                                  0600 | (mode_t)rng_below(&rng, 0100), false};
        const int fd = openat(folder, "new", O_WRONLY | O_CREAT | O_EXCL, sample->mode);
        assert_ok(fd);
        succeeded(write(fd, sample->data, sample->bytes), sample, "write");
        if (i % 4 == 0)
            succeeded(fsync(fd), sample, "fsync");
        close(fd);
        assert_ok(renameat(folder, "new", folder, name_of(i)));
    }
}

static void check_sample(size_t index)
{
    static _Alignas(BLOCK_BYTES) uint8_t bytes[MAX_FILE_BYTES + BLOCK_BYTES];
    struct sample *sample = &samples[index];
    struct statx found;
    const int fd = openat(folder, name_of(index), O_RDONLY | O_DIRECT);
    assert_ok(fd);
    assert_ok(statx(fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &found));
    require_eq(found.stx_mode, S_IFREG | sample->mode);
    require_eq(found.stx_nlink, 1);
    require_eq(found.stx_uid, geteuid());
    const ssize_t got = read(fd, bytes, sizeof(bytes));
    if (succeeded(got, sample, "read") && !(sample->failed && got == 0)) {
        require_eq(got, sample->bytes);
        require(memcmp(bytes, sample->data, sample->bytes) == 0, "%s has wrong bytes", name_of(index));
    }
    require_eq(found.stx_size, sample->failed && got == 0 ? 0 : sample->bytes);
    close(fd);
}

/* Returns how many files have given EIO. */
static size_t check_samples(void)
{
    size_t failed = 0;
    volume_drop_caches(&volume);
    for (size_t i = 0; i < FILES; i++) {
        check_sample(i);
        failed += samples[i].failed;
    }
    struct dirent **entries = NULL;
    const int count = scandirat(folder, ".", &entries, NULL, NULL);
    require_eq(count, FILES + 2);
    for (int i = 0; i < count; i++)
        free(entries[i]);
    free(entries);
    return failed;
}

static void sync_volume(void)
{
    const int fd = open(volume.dir, O_RDONLY);
    require(fsync(fd) == 0 || (errno == EIO && eio_allowed), "fsync: %s", strerror(errno));
    close(fd);
}

/* ---- Where to strike ---- */

struct mapping {
    uint64_t start;
    uint64_t end;
    char access[8];
    char name[128];
};

static FILE *open_proc(const char *name)
{
    FILE *file = fopen(test_text("/proc/%" PRIu64 "/%s", volume_status(&volume, "daemon_pid"), name), "re");
    require(file, "%s: %s", name, strerror(errno));
    return file;
}

static bool next_mapping(FILE *maps, struct mapping *mapping)
{
    char line[512];
    char *rest = NULL;
    if (!fgets(line, sizeof(line), maps))
        return false;
    *mapping = (struct mapping){.start = strtoull(line, &rest, 16)};
    mapping->end = strtoull(rest + 1, &rest, 16);
    return sscanf(rest, "%7s %*s %*s %*s %127s", mapping->access, mapping->name) >= 1;
}

static struct fault_rule aim_at_stack(uint64_t number)
{
    return (struct fault_rule){FAULT_SCRIBBLE_STACK, "request.read", .first = 1,
                               .address = number * sizeof(void *) % STACK_DEPTH_BYTES,
                               .bytes = STACK_DAMAGE_BYTES};
}

/* The private pages that are not all zeros: the data of the program and its libraries, or else the heap. */
static size_t find_pages(bool static_data, uint64_t pages[MAX_PAGES])
{
    static const uint8_t zeros[BLOCK_BYTES];
    FILE *maps = open_proc("maps");
    FILE *memory = open_proc("mem");
    size_t count = 0;
    bool follows_guard = false;
    for (struct mapping mapping; next_mapping(maps, &mapping);) {
        const bool is_stack = follows_guard || strcmp(mapping.name, "[stack]") == 0;
        follows_guard = strcmp(mapping.access, "---p") == 0 && mapping.end - mapping.start == BLOCK_BYTES;
        if (is_stack || strcmp(mapping.access, "rw-p") != 0 || (mapping.name[0] == '/') != static_data)
            continue;
        uint8_t page[BLOCK_BYTES];
        for (uint64_t at = mapping.start; at < mapping.end && count < MAX_PAGES; at += BLOCK_BYTES)
            if (pread(fileno(memory), page, sizeof(page), (off_t)at) == sizeof(page) &&
                memcmp(page, zeros, sizeof(page)) != 0)
                pages[count++] = at;
    }
    fclose(maps);
    fclose(memory);
    require_that(count > 0);
    return count;
}

static struct fault_rule aim_at_page(bool static_data, uint64_t number)
{
    static uint64_t pages[MAX_PAGES];
    const size_t count = find_pages(static_data, pages);
    return (struct fault_rule){FAULT_SCRIBBLE, "request.read", .first = 1, .address = pages[number % count],
                               .bytes = BLOCK_BYTES};
}

static struct fault_rule aim_at_heap(uint64_t number)
{
    (void)number;
    return aim_at_page(false, rng_next(&rng));
}

static struct fault_rule aim_at_static_data(uint64_t number)
{
    return aim_at_page(true, number);
}

/* The header, the arguments or the bytes of a write, at each stage from its first checksum to its answer. */
static struct fault_rule aim_at_slot(uint64_t number)
{
    static const char *const stages[] = {"request.write", "plog.data_copied", "request.replying"};
    static const struct {
        int64_t offset; /* from the bytes of the write, which start on the slot's second page */
        uint64_t bytes;
    } parts[] = {{-(int64_t)BLOCK_BYTES, BLOCK_BYTES},
                 {-72, 8},
                 {-64, 1},
                 {-32, 1},
                 {-24, 1},
                 {0, BLOCK_BYTES},
                 {BLOCK_BYTES + 7, 1}};
    FILE *maps = open_proc("maps");
    FILE *memory = open_proc("mem");
    struct mapping mapping;
    do
        require_that(next_mapping(maps, &mapping));
    while (!strstr(mapping.name, "ananke-region"));
    struct region_layout layout;
    require_eq(pread(fileno(memory), &layout, sizeof(layout), (off_t)mapping.start), sizeof(layout));
    fclose(maps);
    fclose(memory);

    const size_t part = number % ARRAY_COUNT(parts);
    struct fault_rule rule = {FAULT_SCRIBBLE, .first = rng_between(&rng, 1, 4), .bytes = parts[part].bytes};
    rule.address =
        mapping.start + layout.areas[REGION_SLOTS].offset + BLOCK_BYTES + (uint64_t)parts[part].offset;
    snprintf(rule.pattern, sizeof(rule.pattern), "%s",
             stages[number / ARRAY_COUNT(parts) % ARRAY_COUNT(stages)]);
    return rule;
}

/* ---- The experiment ---- */

static enum verdict try_case(uint64_t number, struct fault_rule (*aim)(uint64_t number))
{
    const char *path = volume_path(&volume, test_text("%" PRIu64, number));
    assert_ok(mkdir(path, 0755));
    assert_ok(folder = open(path, O_RDONLY));
    write_samples(0, FILES / 2);

    const uint64_t recoveries = volume_status(&volume, "recoveries");
    const uint64_t fired = volume.faults->fired;
    const struct fault_rule rule = aim(number);
    fprintf(stderr, "case %" PRIu64 ": %" PRIu64 " bytes at %#" PRIx64 ", at %s\n", number, rule.bytes,
            rule.address, rule.pattern);
    fault_arm(volume.faults, &rule);
    write_samples(FILES / 2, FILES);
    require_eq(volume.faults->fired, fired + 1);
    check_samples();
    sync_volume();

    const bool restarted = volume_status(&volume, "recoveries") > recoveries;
    if (!restarted)
        volume_kill(&volume);
    const size_t failed = check_samples();
    require_that(failed <= 1);
    for (size_t i = 0; i < FILES; i++)
        if (samples[i].failed)
            assert_ok(unlinkat(folder, name_of(i), 0));
    close(folder);
    return failed > 0 ? REPORTED : restarted ? MENDED : UNNOTICED;
}

static void experiment(const char *title, uint32_t workers, uint64_t cases, uint64_t stride,
                       struct fault_rule (*aim)(uint64_t number))
{
    uint64_t counts[VERDICTS] = {0};
    test_need_root();
    umask(0);
    rng = rng_from(test_seed());
    volume_format(&volume, "256M");
    volume_use_faults(&volume);
    const char *options =
        test_text("workers=%u,cache_size=1M,plog_size=512K,dirty_size=4M,watchdog=3", workers);
    for (uint64_t i = 0; i < cases; i++) {
        if (i % CASES_PER_MOUNT == 0)
            volume_mount(&volume, options);
        counts[try_case(i * stride + test_seed() % stride, aim)]++;
        if ((i + 1) % CASES_PER_MOUNT != 0 && i + 1 != cases)
            continue;
        /* An unmount reports data that was lost. */
        const int status =
            process_run(ARGV(test_text("%s/ananke", volume.bin), "umount", volume.dir), NULL, 0);
        require_that(status == 0 || counts[REPORTED] > 0);
        volume_check(&volume);
        if (i + 1 == cases || (i + 1) % 100 == 0)
            report_verdicts(title, counts);
    }
}

START_TEST(damage_to_the_stack_does_no_harm)
{
    experiment("stack", 2, test_scaled(8, 64), test_scaled(8, 1), aim_at_stack);
}
END_TEST

START_TEST(damage_to_the_heap_does_no_harm)
{
    experiment("heap", 2, test_scaled(12, 300), 1, aim_at_heap);
}
END_TEST

START_TEST(damage_to_static_data_does_no_harm)
{
    experiment("static data", 2, STATIC_PAGES, 1, aim_at_static_data);
}
END_TEST

START_TEST(damage_to_a_request_fails_that_request_at_most)
{
    eio_allowed = true;
    experiment("request slot", 1, test_scaled(10, 42), test_scaled(2, 1), aim_at_slot);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("daemon");
    test_add_case(suite, damage_to_the_stack_does_no_harm, 1);
    test_add_case(suite, damage_to_the_heap_does_no_harm, 1);
    test_add_case(suite, damage_to_static_data_does_no_harm, 1);
    test_add_case(suite, damage_to_a_request_fails_that_request_at_most, 1);
    return suite;
}
