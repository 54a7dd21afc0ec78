# Any test may call check_volume().
$(LIB_TEST): $(filter-out %/main.o,$(call objects,fs/fsck))

test_variants_fsck := asan
test_libs_fsck := -Wl,--wrap=aligned_alloc,--wrap=free
