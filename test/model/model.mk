test_variants_model := asan
test_variants_model/sweep := faults
test_variants_model/checker := faults
test_variants_model/thread := tsan

# The tests set the core's clock (action.c), and decide who runs while it waits (overlap.c).
test_libs_model := -Wl,--wrap=clock_gettime,--wrap=pthread_cond_wait
