#include "plog/entry.h"

#include "plog/region.h"
#include "util/crc.h"

#define ALL_TARGETS (TARGET_METADATA | TARGET_CONTENT | TARGET_REFERENCE)

uint32_t plog_change_crc_count(const struct plog_change *change)
{
    if (change->kind != CHANGE_WRITE)
        return 0;
    return (uint32_t)divide_up(change->offset % BLOCK_BYTES + change->length, BLOCK_BYTES);
}

static uint64_t change_bytes(const struct plog_change *change)
{
    return change ? sizeof(*change) + round_up(plog_change_crc_count(change) * sizeof(uint32_t), 8) : 0;
}

struct plog_parts plog_entry_parts(const struct plog_entry *entry)
{
    struct plog_parts parts = {0};
    if (entry->targets & TARGET_CONTENT) {
        parts.change = (const void *)(entry + 1);
        parts.crcs = (const void *)(parts.change + 1);
    }
    parts.refs = (const void *)((const uint8_t *)(entry + 1) + change_bytes(parts.change));
    parts.edits = parts.refs + entry->ref_count;
    return parts;
}

uint64_t plog_entry_bytes(const struct plog_entry *entry, const struct plog_change *change)
{
    return sizeof(*entry) + change_bytes(change) + entry->ref_count * sizeof(struct plog_ref) +
           entry->edit_bytes;
}

static bool change_is_valid(const struct plog_change *change)
{
    const uint64_t limit = INT64_MAX;
    if (change->kind > CHANGE_RESERVE || change->offset > limit || change->length > limit - change->offset)
        return false;
    if (change->kind == CHANGE_RESERVE)
        return change->length > 0 && (change->offset | change->length) % BLOCK_BYTES == 0;
    return change->kind != CHANGE_WRITE ||
           (change->length > 0 && change->length <= REGION_MAX_WRITE_BYTES && change->data_position <= limit);
}

bool plog_entry_is_valid(const struct plog_entry *entry, uint64_t room)
{
    if (room < sizeof(*entry) || entry->bytes < sizeof(*entry) || entry->bytes % 8 != 0 ||
        entry->bytes > min_u64(room, PLOG_MAX_ENTRY_BYTES) || !seal_holds(entry, entry->bytes))
        return false;
    const struct plog_change *change = entry->targets & TARGET_CONTENT ? (const void *)(entry + 1) : NULL;
    if (change && (entry->bytes < sizeof(*entry) + sizeof(*change) || !change_is_valid(change)))
        return false;
    return entry->kind >= OP_LOOKUP && entry->kind < OP_KINDS && entry->worker < REGION_MAX_WORKERS &&
           (entry->targets & ~ALL_TARGETS) == 0 &&
           (entry->ref_count > 0) == !!(entry->targets & TARGET_REFERENCE) &&
           (entry->edit_bytes > 0) == !!(entry->targets & TARGET_METADATA) &&
           entry->bytes == plog_entry_bytes(entry, change);
}

const char *op_kind_name(enum op_kind kind)
{
    static const char *const names[OP_KINDS] = {
        [OP_LOOKUP] = "lookup",
        [OP_READDIR] = "readdir",
        [OP_FORGET] = "forget",
        [OP_CREATE] = "create",
        [OP_LINK] = "link",
        [OP_UNLINK] = "unlink",
        [OP_RMDIR] = "rmdir",
        [OP_RENAME] = "rename",
        [OP_SETATTR] = "setattr",
        [OP_WRITE] = "write",
        [OP_FALLOCATE] = "fallocate",
        [OP_SETXATTR] = "setxattr",
        [OP_REMOVEXATTR] = "removexattr",
    };
    return kind >= OP_LOOKUP && kind < OP_KINDS ? names[kind] : "unknown";
}
