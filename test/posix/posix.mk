test_libs_posix := -lacl
