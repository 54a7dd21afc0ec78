FUZZ_SECONDS ?= 300
FUZZ_TARGETS ?= superblock node journal plog

test_variants_fuzz := asan
test_uses_fuzz := $(addprefix test/fsck/,editor.c pool.c sample.c tour.c)
test_libs_fuzz = $(test_libs_fsck)

.PHONY: fuzz
fuzz: ## run each of FUZZ_TARGETS under libFuzzer for FUZZ_SECONDS
	@test/packages build test fuzz
	@$(MAKE) -s --no-print-directory -j$$(nproc) VARIANT=fuzz CC=clang build/fuzz/fuzzer
	@test/fuzz/campaign $(FUZZ_SECONDS) $(FUZZ_TARGETS)

soak: $(if $(ONLY),,fuzz)

$(BUILD)/fuzzer: $(call test_objects,$(call test_helpers,fuzz)) $(LIB_TEST) $(LIB_FS) $(LIB_BASE)
	$(LINK) -fsanitize=fuzzer $(test_libs_fuzz) $(shell $(PKG_CONFIG) --libs check)
