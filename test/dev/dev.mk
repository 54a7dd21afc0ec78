test_variants_dev/file := asan
test_variants_dev/device := faults tsan
