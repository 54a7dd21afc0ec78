#!/bin/bash
# shellcheck source=test/support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/lib.sh"

# fsck_gives STATUS REGEX ARGUMENT...
fsck_gives() {
    STATUS=0
    OUTPUT=$("$BIN/fsck.ananke" "${@:3}" 2>&1) || STATUS=$?
    assert_match "$OUTPUT" "$2"
    assert_eq "$STATUS" "$1" "the exit status of fsck.ananke ${*:3}"
    ((STATUS < 8)) || assert_match "$OUTPUT" $'^fsck.ananke: [^\n]*; [^\n]*$' # one line, with a remedy
}

zero_block() {
    dd if=/dev/zero of="$IMAGE" bs=4k seek="$1" count=1 conv=notrunc status=none
}

# Prints the first block that holds this text.
block_with() {
    echo $(($(grep -m1 -obUaF "$1" "$IMAGE" | awk -F: 'NR == 1 { print $1 }') / 4096))
}

test_exit_codes_are_those_of_fsck() {
    format_volume 16M
    fsck_gives 0 'clean, 1 inode' "$IMAGE"
    fsck_gives 0 '^$' -qy "$IMAGE"
    fsck_gives 0 'clean, so not checked' -p "$IMAGE"
    fsck_gives 0 'verifying data: 100%.*clean, 1' -pfC "$IMAGE"
    zero_block 0
    cp "$IMAGE" before
    fsck_gives 4 'superblock in block 0 is damaged.*run fsck.ananke -y' -n "$IMAGE"
    assert cmp before "$IMAGE"
    fsck_gives 1 '1 problem repaired' -a "$IMAGE"
    zero_block 32
    STATUS=0
    PATH=$BIN:$PATH fsck -t ananke -y "$IMAGE" || STATUS=$?
    assert_eq "$STATUS" 1 "the exit status of fsck(8)"
    check_volume

    fsck_gives 16 'contradict' -n -y "$IMAGE"
    fsck_gives 16 'no target'
    fsck_gives 16 'unknown option' --mend "$IMAGE"
    fsck_gives 8 'No such file' missing
    echo text >notes
    fsck_gives 8 'not an Ananke volume' -y notes
    assert_eq "$(cat notes)" text
}

test_preallocated_space_counts_as_used() {
    format_volume 64M
    mount_volume
    fallocate -l 40M "$MNT/file"
    unmount_volume
    fsck_gives 0 ' 4[0-9.]+ MiB of 64 MiB used' "$IMAGE"
}

test_a_mounted_volume_is_refused() {
    format_volume 16M
    mount_volume
    fsck_gives 8 'mounted|in use' -y "$IMAGE"
    fsck_gives 8 'mounted|in use' -n "$IMAGE"
    unmount_volume
}

test_a_damaged_file_is_named_and_only_its_bad_block_fails() {
    format_volume 16M
    mount_volume
    mkdir "$MNT/a dir"
    seq -f 'line %010g' 1000 >lines
    cp lines "$MNT/a dir/lines"
    unmount_volume
    zero_block "$(block_with 'line 0000000300')"
    fsck_gives 4 '/a dir/lines: it has 1 damaged block, from byte 4096' -pf "$IMAGE"
    fsck_gives 1 '1 problem repaired, 1 file with lost data' -y "$IMAGE"
    fsck_gives 0 '/a dir/lines: it has 1 lost block' "$IMAGE"

    mount_volume
    assert_fails 'Input/output error' cp "$MNT/a dir/lines" copy
    dd if="$MNT/a dir/lines" of=copy bs=4k conv=noerror,sync status=none || true
    assert cmp -n 4096 lines copy
    assert cmp -i 8192 -n $((16000 - 8192)) lines copy
    dd if=lines of="$MNT/a dir/lines" bs=4k skip=1 seek=1 count=1 conv=notrunc status=none
    remount_volume
    assert cmp lines "$MNT/a dir/lines"
    unmount_volume
}

test_a_small_volume_outlives_its_whole_tree_and_its_superblocks() {
    format_volume 16M
    mount_volume
    echo first >"$MNT/first"
    remount_volume
    echo second >"$MNT/second"
    unmount_volume
    zero_block $(($(od -An -tu8 -j192 -N8 "$IMAGE")))
    fsck_gives 1 'the tree is whole again' -y "$IMAGE"
    zero_block 0
    zero_block 32
    fsck_gives 1 'both superblocks are damaged' -y "$IMAGE"
    mount_volume
    echo third >"$MNT/third"
    remount_volume
    assert_eq "$(cat "$MNT"/* | xargs)" 'first second third'
    unmount_volume
}

test_a_truncated_image_is_repaired_as_the_message_says() {
    format_volume 32M
    mount_volume
    echo kept >"$MNT/early"
    remount_volume
    head -c 20M /dev/zero | tr '\0' x >"$MNT/large"
    unmount_volume
    truncate -s 16M "$IMAGE"
    fsck_gives 8 'truncate -s 33554432' -y "$IMAGE"
    truncate -s 33554432 "$IMAGE"
    fsck_gives 1 '/large: ' -y "$IMAGE"
    check_volume
    mount_volume
    assert_eq "$(cat "$MNT/early")" kept
    unmount_volume
}
