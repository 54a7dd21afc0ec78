#!/bin/bash
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

as_user=()

mkfs_ananke() {
    "${as_user[@]}" "$BIN/mkfs.ananke" "$@"
}

# refused STATUS REGEX ARGUMENT...: one line of error, and every file here stays as it was.
refused() {
    local before
    before=$(find . -type f -exec cksum {} + | sort)
    assert_fails "^mkfs.ananke: .*$2" mkfs_ananke "${@:3}"
    assert_eq "$STATUS" "$1" "the exit status"
    assert_eq "$(wc -l <<<"$OUTPUT")" 1 "the number of lines"
    assert_eq "$(find . -type f -exec cksum {} + | sort)" "$before" "the files"
}

test_sizes_are_taken_as_people_type_them() {
    local size
    for size in 4G 4g 4GiB 4096M 4294967296; do
        assert_match "$(mkfs_ananke -f --size "$size" "$IMAGE")" 'volume of 4 GiB'
        assert_eq "$(stat -c %s "$IMAGE")" 4294967296
    done
    check_volume
    assert_match "$(mkfs_ananke --size 1.5T 'a b,é')" '^a b,.*volume of 1.5 TiB'
    assert_eq "$(stat -c %s 'a b,é')" $((3 << 39))
}

test_a_terabyte_image_is_sparse_and_private() {
    mkfs_ananke -q --size 1T "$IMAGE"
    assert_eq "$(stat -c %a "$IMAGE")" 600
    assert test "$(du -k "$IMAGE" | cut -f1)" -lt 1024
    check_volume
}

test_bad_arguments_create_nothing() {
    refused 2 'not a size' --size 4Q new
    refused 2 'not a size' --size -4G new
    refused 2 'too small.*16 MiB' --size 15M new
    refused 2 'too small' --size 0 new
    refused 2 'too large' --size 99999999999999999999 new
    refused 2 'label is too long' --size 16M -L "$(printf '%064d' 0)" new
    refused 2 'not UID:GID' --size 16M --root-owner 5 new
    refused 2 '--sighs: unknown option' --sighs 16M new
    refused 2 '-x: unknown option' --force -xq new
    refused 2 '-x: unknown option' --size=16M -xq new
    refused 2 '--force=yes: unknown option' new --force=yes
    refused 2 '--size: this option needs a value' new --size
    refused 2 'no target' --size 16M
    refused 2 'other: one argument too many' --size 16M new other
    refused 1 'give --size' new
    refused 1 'No such file' --size 16M missing/new
    refused 1 'directory' --size 16M .
}

test_a_user_without_permission_is_told_so() {
    need_root
    format_volume 16M
    cp "$BIN/mkfs.ananke" "$BIN/fsck.ananke" . # the source tree may be private
    BIN=. as_user=(setpriv --reuid=65534 --regid=65534 --clear-groups)
    refused 1 'new: cannot create the image: Permission denied; ' --size 16M new
    refused 1 'image: .*[Pp]ermission.*; ' -f "$IMAGE"
    assert_fails '^fsck.ananke: .*image: .*[Pp]ermission.*; ' "${as_user[@]}" ./fsck.ananke "$IMAGE"
    assert_eq "$STATUS" 8 "the exit status of fsck"
}

test_an_image_that_cannot_be_that_large_is_left_as_it_was() {
    format_volume 16M
    ulimit -f $((32 * 1024))
    refused 1 'smaller --size' --size 64M new
    refused 1 'smaller --size' -f --size 64M "$IMAGE"
}

test_a_volume_is_overwritten_only_by_force() {
    format_volume 32M
    refused 1 'holds an Ananke filesystem.*-f' "$IMAGE"
    dd if=/dev/zero of="$IMAGE" bs=4k count=1 conv=notrunc status=none
    refused 1 'holds an Ananke filesystem' --size 16M "$IMAGE"
    mkfs_ananke -qf --size 16M "$IMAGE"
    assert_eq "$(stat -c %s "$IMAGE")" $((16 << 20))
    check_volume
}

test_other_formats_are_refused_then_wholly_erased() {
    truncate -s 32M "$IMAGE" table
    mkfs.ext4 -q "$IMAGE"
    sfdisk -q table <<<'label: gpt'
    refused 1 'ext4 filesystem' "$IMAGE"
    refused 1 'gpt partition table' table
    mkfs_ananke -qfK "$IMAGE"
    mkfs_ananke -qfK table
    assert_eq "$(wipefs "$IMAGE" table)" "" "the signatures left"
}

test_an_ordinary_file_is_not_turned_into_an_image() {
    echo precious >notes
    refused 1 'too small' -f notes
    refused 1 'holds data' --size 16M notes
    touch "$IMAGE"
    mkfs_ananke -q --size 16M "$IMAGE"
    check_volume
}

test_old_blocks_are_discarded_unless_told_not_to() {
    head -c 16M /dev/zero | tr '\0' x >"$IMAGE"
    mkfs_ananke -qK "$IMAGE"
    assert test "$(du -k "$IMAGE" | cut -f1)" -ge 16000
    mkfs_ananke -qf "$IMAGE"
    assert test "$(du -k "$IMAGE" | cut -f1)" -lt 1024
}

test_a_device_is_formatted_whole_or_in_part() {
    need_root
    truncate -s 32M backing
    IMAGE=$(attach_loop "$SCRATCH/backing")
    refused 1 'holds only 32 MiB' --size 33M "$IMAGE"
    assert_match "$(mkfs_ananke --size 20M "$IMAGE")" 'volume of 20 MiB'
    assert_match "$(PATH=$BIN:$PATH mkfs -t ananke -f -L $'a\nb' "$IMAGE")" 'volume of 32 MiB.*label a\\nb'
    check_volume
}

test_the_caller_owns_the_root_and_a_mounted_volume_is_refused() {
    format_volume 16M
    mount_volume
    assert_eq "$(stat -c %u:%g:%a "$MNT")" "$(id -u):$(id -g):755"
    assert_fails 'mounted|in use' mkfs_ananke -f "$IMAGE"
    unmount_volume
    format_volume 16M --root-owner 1234:5678
    mount_volume
    assert_eq "$(stat -c %u:%g "$MNT")" 1234:5678
    unmount_volume
}
