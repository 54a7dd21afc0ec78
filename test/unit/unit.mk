test_variants_unit := asan
