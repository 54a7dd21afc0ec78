/* The three structures on the device. */
#include <stdlib.h>
#include <string.h>

#include "fs/store/node.h"
#include "test/fsck/sample.h"
#include "test/fuzz/target.h"
#include "util/crc.h"

static _Alignas(BLOCK_BYTES) uint8_t buffer[FUZZ_MAX_INPUT_BYTES + BLOCK_BYTES];

static void *read_block(struct dev *dev, uint64_t block)
{
    if (dev_read(dev, block, 1, buffer) != 0)
        panic("the sample cannot be read");
    return buffer;
}

static void write_blocks(struct dev *dev, uint64_t block, uint64_t blocks)
{
    if (dev_write(dev, block, (uint32_t)blocks, buffer) != 0 || dev_flush(dev) != 0)
        panic("the sample cannot be written");
}

static struct disk_super read_super(struct dev *dev)
{
    return *(const struct disk_super *)read_block(dev, 0);
}

/* ---- The superblock. Its checksum's place says which copies it replaces: 0 or 1, or else both ---- */

static bool seed_superblock(uint32_t n, struct input *input)
{
    struct dev *dev = fuzz_volume();
    struct disk_super disk = read_super(dev);
    dev_close(dev);
    disk.crc = n;
    disk.created_seconds = 0;
    input_append(input, &disk, offsetof(struct disk_super, spare));
    return n <= SUPER_COPIES;
}

static bool run_superblock(struct input *input)
{
    struct dev *dev = fuzz_volume();
    struct disk_super *disk = memcpy(buffer, input->bytes, BLOCK_BYTES);
    const uint32_t which = disk->crc;
    seal_set(disk, sizeof(*disk));
    const bool accepted = super_check(disk) == 0;
    for (uint32_t copy = 0; copy < SUPER_COPIES; copy++)
        if (which == copy || which >= SUPER_COPIES)
            write_blocks(dev, copy * SUPER_SPACING_BLOCKS, 1);
    exercise_volume(dev);
    return accepted;
}

const struct target superblock_target = {"superblock", seed_superblock, run_superblock};

/* ---- A node. Its checksum's place says which it replaces, and whether to work out its offsets ---- */

#define RELAY_ITEMS UINT32_C(0x100)

/* The root for 0, and then each of its children. Block 0 when there are no more. */
static struct node_pointer nth_node(struct dev *dev, uint32_t n)
{
    const struct node_pointer root = read_super(dev).state.root;
    const struct disk_node *node = read_block(dev, root.block);
    return n == 0 ? root : n <= node->count ? node_child(node, n - 1) : (struct node_pointer){0};
}

static bool seed_node(uint32_t n, struct input *input)
{
    struct dev *dev = fuzz_volume();
    const uint64_t block = nth_node(dev, n / 2).block;
    struct disk_node *node = read_block(dev, block);
    dev_close(dev);
    if (block == 0)
        return false;
    node->crc = n / 2 | (n % 2 ? RELAY_ITEMS : 0);
    input_append(input, node, node->offsets[node->count - 1] + item_bytes(node_item(node, node->count - 1U)));
    return true;
}

static bool run_node(struct input *input)
{
    struct dev *dev = fuzz_volume();
    const struct node_pointer pointer = nth_node(dev, input->bytes[0]);
    if (pointer.block == 0) {
        dev_close(dev);
        return false;
    }
    struct disk_node *node = memcpy(buffer, input->bytes, BLOCK_BYTES);
    const uint64_t start = round_up(offsetof(struct disk_node, offsets) + node->count * sizeof(uint16_t), 8);
    uint64_t at = start;
    for (uint32_t i = 0; (node->crc & RELAY_ITEMS) && i < node->count && at < BLOCK_BYTES; i++) {
        node->offsets[i] = (uint16_t)at;
        at += item_bytes(node_item(node, i));
    }
    if (start < BLOCK_BYTES)
        seal_items(buffer + start, min_u64(minus_or_zero(input->size, start), BLOCK_BYTES - start));
    seal_set(node, BLOCK_BYTES);
    const uint64_t volume_id = node->volume_id;
    const bool accepted = node_is_valid(node, volume_id, pointer);
    write_blocks(dev, pointer.block, 1);
    exercise_volume(dev);
    return accepted;
}

const struct target node_target = {"node", seed_node, run_node};

/* ---- Journal records, end to end without their padding, to go after the volume's last ---- */

static void make_names(struct editor *editor)
{
    editor_symlink(editor, editor_create(editor, ROOT, "new", 040755), "symlink", 20);
    editor_set_xattr(editor, DIR_INO, 0, "user.new", 10);
}

static void change_data(struct editor *editor)
{
    editor_remove(editor, SUB_INO, "deep", DEEP_INO);
    editor_set_place(editor, SPARSE_INO, 1, (struct place){.kind = RUN_LOST});
    EDIT_CONTENT(editor, SPARSE_INO, lost_blocks++);
    editor_set(editor, item_key(VOLUME_ID, ITEM_ORPHAN, ORPHAN_INO), NULL, 0);
}

static struct journal open_journal(struct dev *dev)
{
    struct editor editor;
    editor_open(&editor, dev);
    const struct journal journal = editor.store.journal;
    editor_close(&editor, false);
    return journal;
}

static void append_record(struct editor *editor, const struct disk_check *check, struct input *input)
{
    if (txn_prepare(&editor->txn, check, check ? 1 : 0) != 0 || txn_write(&editor->txn, NULL, 0) != 0)
        panic("the sample cannot be written");
    const struct journal_header *header = editor->store.record.header;
    input_append(input, header, sizeof(*header) + header->payload_bytes);
    txn_install(&editor->txn);
    txn_end(&editor->txn);
    (void)txn_begin(&editor->store, &editor->txn);
}

/* The bits of n + 1 say which records it has. */
static bool seed_journal(uint32_t n, struct input *input)
{
    struct dev *dev = fuzz_volume();
    struct editor editor;
    editor_open(&editor, dev);
    if ((n + 1) & 1) {
        make_names(&editor);
        append_record(&editor, NULL, input);
    }
    if ((n + 1) & 2) {
        const struct place place = editor_place(&editor, SMALL_INO, 0);
        change_data(&editor);
        append_record(&editor, &(struct disk_check){place.block, 1, crc32c(&place.crc, sizeof(place.crc))},
                      input);
    }
    editor_close(&editor, false);
    dev_close(dev);
    return n < 3;
}

/* Makes a sealed record of `bytes` in the buffer. Returns whether it parses. */
static bool seal_record(uint64_t bytes)
{
    struct journal_header *header = (void *)buffer;
    struct disk_state *state = (void *)(header + 1);
    const uint64_t start = sizeof(*header) + sizeof(*state) +
                           min_u64(state->check_count, FUZZ_MAX_INPUT_BYTES) * sizeof(struct disk_check);
    if (start < bytes)
        seal_items(buffer + start, bytes - start);
    seal_set(header, bytes);

    /* In memory of just its size, so that a read beyond it is caught. */
    const uint64_t payload_bytes = bytes - sizeof(*header);
    void *payload = memcpy(must_alloc(payload_bytes), state, payload_bytes);
    const bool parses = record_parse(payload, payload_bytes, &(struct record){0});
    free(payload);
    return parses;
}

static bool run_journal(struct input *input)
{
    struct dev *dev = fuzz_volume();
    const struct journal journal = open_journal(dev);
    uint64_t block = journal.first_block + journal.head.offset;
    bool accepted = input->size >= sizeof(struct journal_header);
    for (uint64_t at = 0; at + sizeof(struct journal_header) <= input->size;) {
        struct journal_header header;
        memcpy(&header, input->bytes + at, sizeof(header));
        const uint64_t bytes =
            sizeof(header) + min_u64(header.payload_bytes, input->size - at - sizeof(header));
        memcpy(memset(buffer, 0, sizeof(buffer)), input->bytes + at, bytes);
        accepted &= seal_record(bytes);
        write_blocks(dev, block, divide_up(bytes, BLOCK_BYTES));
        block += divide_up(bytes, BLOCK_BYTES);
        at += bytes;
    }
    exercise_volume(dev);
    return accepted;
}

const struct target journal_target = {"journal", seed_journal, run_journal};
