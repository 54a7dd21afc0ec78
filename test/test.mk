# How the tests are built. test/run decides which to build and runs them.
#
# In test/AREA, NAME_test.c is a Check program and NAME_tool.c is a program with a main() of its own, built as
# build/faults/test/AREA/NAME_tool. Both are linked with test/support and with the area's other .c files.
# A fragment test/AREA/*.mk may set:
#
#   test_variants_AREA         the variants in which its Check programs run; `faults` by default
#   test_variants_AREA/NAME    the same for one program
#   test_libs_AREA             more libraries, as in -lsqlite3
#   test_uses_AREA             .c files of other areas to link too

# One more than there are processors, as many tests mostly wait.
LANES ?= $$(($$(nproc) + 1))

.PHONY: test soak demo lint test-plan
test: ## run the tests (ONLY="AREA AREA/NAME" for some), installing what they need
	@test/packages build test
	+@test/run -j $(LANES) $(ONLY)

soak: ## run the same tests in full, which takes hours
	@test/packages build test
	+@ANANKE_SOAK=1 test/run -j $(LANES) $(ONLY)

# The flags of missing libraries were asked for before they were installed, so a new make does the building.
demo: ## kill the daemon under real programs, with and without recovery
	@test/packages build demo
	@echo Building.
	@$(MAKE) -s -j$$(nproc) VARIANT= all
	@$(MAKE) -s -j$$(nproc) VARIANT=faults $(addprefix build/faults/test/support/,storm_tool tree_tool)
	@test/demo

lint: ## check all code with clang-format, clang-tidy and shellcheck
	@test/packages build test lint
	+@.ci/lint

.PHONY: print-flags
print-flags:
	@printf '%s\n' $(ALL_CPPFLAGS) $(test_cppflags) $(ALL_CFLAGS)

test_area = $(firstword $(subst /, ,$(1)))
test_variants = $(or $(test_variants_$(1)),$(test_variants_$(call test_area,$(1))),faults)
test_names := $(patsubst test/%_test.c,%,$(wildcard test/*/*_test.c))

# One line for each Check program and variant.
test-plan:
	@$(foreach name,$(test_names),$(foreach variant,$(call test_variants,$(name)),echo $(name) $(variant);)) true

test_cppflags := -DSOURCE_ROOT='"$(CURDIR)"'
$(BUILD)/obj/test/%.o: ALL_CPPFLAGS += $(test_cppflags)

test_objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
test_helpers = $(filter-out %_test.c %_tool.c test/support/%,$(wildcard test/$(1)/*.c)) $(test_uses_$(1))
test_main := $(BUILD)/obj/test/support/main.o
LIB_TEST := $(BUILD)/libtest.a

$(LIB_TEST): $(call test_objects,$(filter-out %_tool.c %/main.c,$(wildcard test/support/*.c)))
	$(RM) $@
	$(AR) rcs $@ $^

test_link = $(LINK) $(test_libs_$(call test_area,$*)) $(shell $(PKG_CONFIG) --libs check)

.SECONDEXPANSION:
test_inputs = $(call test_objects,$(call test_helpers,$(call test_area,$*))) $(LIB_TEST) $(LIB_FS) $(LIB_BASE)

$(test_names:%=$(BUILD)/test/%_test): $(BUILD)/test/%: $(BUILD)/obj/test/%.o $(test_main) $$(test_inputs)
	@mkdir -p $(@D)
	$(test_link)

$(patsubst %.c,$(BUILD)/%,$(wildcard test/*/*_tool.c)): $(BUILD)/test/%: $(BUILD)/obj/test/%.o $$(test_inputs)
	@mkdir -p $(@D)
	$(test_link)
