test_uses_damage := $(filter-out %_test.c,$(wildcard test/model/*.c))
test_libs_damage = $(test_libs_model)
