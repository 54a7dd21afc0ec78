/* One directory: checking its entries against its index of names, and editing the two together. */
#include <string.h>

#include "fs/fsck/checker.h"

#define BUCKET_CURSORS (ITEM_MAX_VALUE_BYTES / sizeof(uint64_t))

/* The value of an ITEM_NAME. */
struct bucket {
    uint64_t cursors[BUCKET_CURSORS];
    size_t count;
};

struct hashed_entry {
    uint64_t hash;
    uint64_t cursor;
};

typedef LIST(struct hashed_entry) entry_list;

static struct key bucket_key(const struct checker *checker, uint64_t directory, const char *name,
                             size_t bytes)
{
    return item_key(directory, ITEM_NAME, name_hash(checker->view.volume_id, name, bytes));
}

static void bucket_load(struct checker *checker, struct key key, struct bucket *bucket)
{
    union item_copy copy;
    bucket->count = view_get(&checker->view, key, &copy) ? copy.item.value_bytes / sizeof(uint64_t) : 0;
    memcpy(bucket->cursors, value_of(&copy), bucket->count * sizeof(uint64_t));
}

static void bucket_store(struct checker *checker, struct key key, const struct bucket *bucket)
{
    if (bucket->count > 0)
        table_set(&checker->view.edits, key, bucket->cursors, bucket->count * sizeof(uint64_t));
    else
        table_delete(&checker->view.edits, key);
}

/* The inode that the name leads to among the bucket's entries, or 0. */
static uint64_t bucket_find(struct checker *checker, uint64_t directory, const struct bucket *bucket,
                            const char *name, size_t bytes)
{
    union item_copy copy;
    for (size_t i = 0; i < bucket->count; i++)
        if (view_get(&checker->view, item_key(directory, ITEM_ENTRY, bucket->cursors[i]), &copy) &&
            entry_name_bytes(&copy.item) == bytes && memcmp(entry_of(&copy.item)->name, name, bytes) == 0)
            return entry_of(&copy.item)->ino;
    return 0;
}

/* ---- Editing ---- */

uint64_t checker_find_name(struct checker *checker, uint64_t directory, const char *name)
{
    struct bucket bucket;
    bucket_load(checker, bucket_key(checker, directory, name, strlen(name)), &bucket);
    return bucket_find(checker, directory, &bucket, name, strlen(name));
}

uint64_t checker_add_name(struct checker *checker, uint64_t directory, const char *name,
                          const struct inode_note *note)
{
    struct disk_inode inode = checker_load_inode(checker, directory);
    const uint64_t cursor = inode.directory.next_cursor++;
    checker_store_inode(checker, directory, &inode);

    const size_t bytes = strlen(name);
    union item_copy copy;
    struct disk_entry *entry = (void *)copy.item.value;
    entry->ino = note->ino;
    entry->type = note->type;
    memcpy(entry->name, name, bytes);
    table_set(&checker->view.edits, item_key(directory, ITEM_ENTRY, cursor), entry,
              offsetof(struct disk_entry, name) + bytes);

    const struct key key = bucket_key(checker, directory, name, bytes);
    struct bucket bucket;
    bucket_load(checker, key, &bucket);
    if (bucket.count == BUCKET_CURSORS)
        panic("%zu names in one directory have the same hash", bucket.count);
    bucket.cursors[bucket.count++] = cursor;
    bucket_store(checker, key, &bucket);
    return cursor;
}

void checker_remove_name(struct checker *checker, const struct item *entry)
{
    const struct key key =
        bucket_key(checker, entry->key.high, entry_of(entry)->name, entry_name_bytes(entry));
    struct bucket bucket;
    bucket_load(checker, key, &bucket);
    for (size_t i = bucket.count; i-- > 0;)
        if (bucket.cursors[i] == key_offset(entry->key))
            bucket.cursors[i] = bucket.cursors[--bucket.count];
    bucket_store(checker, key, &bucket);
    table_delete(&checker->view.edits, entry->key);
}

/* ---- Checking ---- */

static bool entry_is_possible(const struct item *entry)
{
    const char *name = entry_of(entry)->name;
    const size_t bytes = entry_name_bytes(entry);
    const uint64_t cursor = key_offset(entry->key);
    return cursor >= FIRST_CURSOR && cursor < COUNTER_LIMIT && entry_of(entry)->ino != 0 &&
           !memchr(name, '/', bytes) && (bytes > 2 || memcmp(name, "..", bytes) != 0);
}

static void list_entries(struct checker *checker, uint64_t ino, entry_list *entries)
{
    struct range range = range_of_type(ino, ITEM_ENTRY);
    for (union item_copy copy; view_next(&checker->view, &range, &copy);) {
        const struct item *entry = &copy.item;
        if (entry_is_possible(entry)) {
            const uint64_t hash =
                name_hash(checker->view.volume_id, entry_of(entry)->name, entry_name_bytes(entry));
            LIST_ADD(entries, (struct hashed_entry){hash, key_offset(entry->key)});
        } else {
            report_entry(checker, DESTROYING, entry, "no directory can have this entry; remove it");
            table_delete(&checker->view.edits, entry->key);
        }
    }
}

static int by_hash_then_newest(const void *a, const void *b)
{
    const struct hashed_entry *first = a;
    const struct hashed_entry *second = b;
    return first->hash != second->hash ? compare_u64(first->hash, second->hash)
                                       : compare_u64(second->cursor, first->cursor);
}

/* Adds an entry to the bucket of its hash, unless a newer one there has its name. */
static void admit(struct checker *checker, uint64_t ino, uint64_t cursor, struct bucket *bucket)
{
    union item_copy copy;
    if (bucket->count > 0 && view_get(&checker->view, item_key(ino, ITEM_ENTRY, cursor), &copy) &&
        (bucket->count == BUCKET_CURSORS ||
         bucket_find(checker, ino, bucket, entry_of(&copy.item)->name, entry_name_bytes(&copy.item)) != 0)) {
        report_entry(checker, DESTROYING, &copy.item, "this name is there twice; keep the newer entry");
        table_delete(&checker->view.edits, copy.item.key);
    } else {
        bucket->cursors[bucket->count++] = cursor;
    }
}

/* The order of the cursors in a bucket means nothing. Those of `wanted` all differ. */
static bool bucket_matches(const struct bucket *found, const struct bucket *wanted)
{
    for (size_t i = 0; i < wanted->count; i++) {
        size_t at = 0;
        while (at < found->count && found->cursors[at] != wanted->cursors[i])
            at++;
        if (at == found->count)
            return false;
    }
    return found->count == wanted->count;
}

/* It goes in the index's order, so that no directory is too large to check. Returns the number of faults. */
static uint64_t check_index(struct checker *checker, uint64_t ino, entry_list *entries)
{
    LIST_SORT(entries, by_hash_then_newest);
    uint64_t faults = 0;
    struct range rest = range_of_type(ino, ITEM_NAME);
    for (size_t i = 0; i < entries->count;) {
        const struct key key = item_key(ino, ITEM_NAME, entries->at[i].hash);
        struct bucket wanted;
        struct bucket found;
        for (wanted.count = 0; i < entries->count && entries->at[i].hash == key_offset(key); i++)
            admit(checker, ino, entries->at[i].cursor, &wanted);
        faults += view_delete(&checker->view, (struct range){rest.first, key_previous(key)});
        rest.first = key_next(key);
        bucket_load(checker, key, &found);
        if (!bucket_matches(&found, &wanted)) {
            bucket_store(checker, key, &wanted);
            faults++;
        }
    }
    return faults + view_delete(&checker->view, rest);
}

void directory_check(struct checker *checker, uint64_t ino, struct disk_inode *inode)
{
    const uint64_t old_problems = checker->result->problems;
    entry_list entries = {0};
    list_entries(checker, ino, &entries);
    const uint64_t lowest_next = entries.count > 0 ? entries.at[entries.count - 1].cursor + 1 : FIRST_CURSOR;
    const uint64_t faults = check_index(checker, ino, &entries);
    free(entries.at);

    if (hazard_meets(checker, range_of_type(ino, ITEM_ENTRY), true))
        report_inode(checker, NOTICE, ino, "this directory may have lost entries");
    if (faults > 0 && checker->result->problems == old_problems)
        report_inode(checker, MENDABLE, ino, "its index of names is wrong in %" PRIu64 " place%s; rebuild it",
                     faults, plural(faults));
    if (inode->directory.next_cursor < lowest_next || inode->directory.next_cursor > COUNTER_LIMIT) {
        if (inode->nlink != NLINK_UNKNOWN)
            report_inode(checker, MENDABLE, ino,
                         "its next cursor is one that it cannot give out; correct it");
        inode->directory.next_cursor = lowest_next;
    }
}
