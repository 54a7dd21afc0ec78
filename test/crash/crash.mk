test_libs_crash := -lleveldb
