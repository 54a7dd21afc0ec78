# `make` builds the programs into build/ and installs nothing. `make help` lists the other targets.

VERSION := 1.0.0

# A variant is the same source built another way, into build/VARIANT. All of them have the fault hooks.
VARIANT ?=
BUILD := build$(if $(VARIANT),/$(VARIANT))
variant_faults := -DANANKE_FAULTS
variant_asan := -DANANKE_FAULTS -fsanitize=address,undefined -fno-sanitize-recover=all
variant_tsan := -DANANKE_FAULTS -fsanitize=thread
variant_fuzz := $(variant_asan) -fsanitize=fuzzer-no-link

PKG_CONFIG ?= pkg-config
CFLAGS ?= -O2 -g
PACKAGES := fuse3 liburing libisal libnvme libxxhash blkid uuid json-c
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla -Wundef \
	-Wwrite-strings -Wimplicit-fallthrough $(if $(WERROR),-Werror)

package_cflags := $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(PACKAGES) 2>/dev/null))
package_libs := $(shell $(PKG_CONFIG) --libs $(PACKAGES) 2>/dev/null)
ALL_CPPFLAGS := -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DANANKE_VERSION='"$(VERSION)"' $(package_cflags) $(CPPFLAGS)
ALL_CFLAGS := -std=gnu17 -pthread $(WARNINGS) $(variant_$(VARIANT)) $(CFLAGS)
LINK = $(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ -Wl,--as-needed $(package_libs) $(LDLIBS)

# $(call objects,FOLDERS): the object of every source file in those folders.
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard $(addsuffix /*.c,$(1))))

# The supervisor links the first library alone, so it can hold no filesystem code.
LIB_BASE := $(BUILD)/libbase.a
LIB_FS := $(BUILD)/libfs.a
PROGRAMS := $(addprefix $(BUILD)/,ananke mount.ananke ananked mkfs.ananke fsck.ananke)

.PHONY: all clean help
all: $(PROGRAMS) ## build the programs

$(LIB_BASE): $(call objects,util plog)
$(LIB_FS): $(call objects,dev journal aim fs/store fs/core)
$(LIB_BASE) $(LIB_FS):
	$(RM) $@
	$(AR) rcs $@ $^

$(BUILD)/ananke: $(call objects,supervisor) $(LIB_BASE)
	$(LINK)
$(BUILD)/mount.ananke: $(BUILD)/ananke
	ln -sf ananke $@
$(BUILD)/ananked: $(call objects,fs/daemon fs/fuse) $(LIB_FS) $(LIB_BASE)
	$(LINK)
$(BUILD)/mkfs.ananke: $(call objects,fs/mkfs) $(LIB_FS) $(LIB_BASE)
	$(LINK)
$(BUILD)/fsck.ananke: $(call objects,fs/fsck) $(LIB_FS) $(LIB_BASE)
	$(LINK)

# The version and the flags are set in this file.
$(BUILD)/obj/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

clean: ## remove build/
	$(RM) -r build

help: ## list these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' $(MAKEFILE_LIST) | expand -t 12

-include $(wildcard test/*.mk test/*/*.mk bench/*.mk packaging/*.mk)
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
