# `make install`, `make uninstall` and `make deb`. docs/install.md lists what goes where.

PREFIX ?= /usr/local
BINDIR = $(PREFIX)/bin
SBINDIR = $(PREFIX)/sbin
MANDIR = $(PREFIX)/share/man
DOCDIR = $(PREFIX)/share/doc/ananke
COMPLETIONDIR = $(PREFIX)/share/bash-completion/completions
INSTALL ?= install

# mount(8) looks for its helpers in /sbin alone, so an installation for the whole system puts them there. The real
# path is used, lest a staged tree hold a folder where the system has a link.
system_sbin := $(or $(realpath /sbin),/sbin)
HELPERDIR = $(if $(filter /usr /usr/local,$(PREFIX:/=)),$(system_sbin),$(SBINDIR))

# mkfs and fsck are in BINDIR because any user may run them on an image. The daemon must be beside `ananke`.
installed_programs := ananke ananked mkfs.ananke fsck.ananke
sbin_links := mkfs.ananke fsck.ananke
completion_links := mkfs.ananke fsck.ananke
# One for each type by which mount(8) may know a volume: a remount goes by the type that the kernel reports.
mount_helpers := mount.ananke mount.fuse.ananke mount.fuseblk.ananke
pages_5 := $(notdir $(wildcard man/*.5))
pages_8 := $(notdir $(wildcard man/*.8))
page_links := $(addsuffix .8,$(filter-out mount.ananke,$(mount_helpers)))
documents := $(wildcard docs/*.*)

# $(call staged,FOLDER[,NAMES]): the quoted paths of a folder, or of files in it, under DESTDIR.
staged = $(if $(2),$(foreach name,$(2),"$(DESTDIR)$(1)/$(name)"),"$(DESTDIR)$(1)")

# $(call install_files,MODE,FILES,FOLDER). This replaces a file and does not write into it, so running mounts keep theirs.
install_files = $(INSTALL) -D -m $(1) -t $(call staged,$(3)) $(2)

# $(call install_links,TARGET,NAMES,FOLDER)
install_links = for link in $(call staged,$(3),$(2)); do ln -sfr $(call staged,$(1)) "$$link" || exit; done

.PHONY: install uninstall deb
install: all ## install under PREFIX (/usr/local), staged in DESTDIR if that is set
	$(call install_files,755,$(addprefix $(BUILD)/,$(installed_programs)),$(BINDIR))
	$(call install_files,644,$(addprefix man/,$(pages_5)),$(MANDIR)/man5)
	$(call install_files,644,$(addprefix man/,$(pages_8)),$(MANDIR)/man8)
	$(call install_files,644,$(documents),$(DOCDIR))
	$(call install_files,644,packaging/completion/ananke,$(COMPLETIONDIR))
	umask 022 && mkdir -p $(call staged,$(SBINDIR)) $(call staged,$(HELPERDIR))
	test $(call staged,$(SBINDIR)) -ef $(call staged,$(BINDIR)) || \
		ln -sfr $(call staged,$(BINDIR),$(sbin_links)) $(call staged,$(SBINDIR))
	$(call install_links,$(BINDIR)/ananke,$(mount_helpers),$(HELPERDIR))
	$(call install_links,$(MANDIR)/man8/mount.ananke.8,$(page_links),$(MANDIR)/man8)
	$(call install_links,$(COMPLETIONDIR)/ananke,$(completion_links),$(COMPLETIONDIR))
	@test -n "$(DESTDIR)" || test "$(HELPERDIR)" -ef /sbin || \
		echo "For 'mount -t ananke' and fstab, install as root with HELPERDIR=/sbin. 'ananke mount' works now."

uninstall: ## remove what `make install` put there; give it the same variables
	$(RM) $(call staged,$(BINDIR),$(installed_programs)) $(call staged,$(SBINDIR),$(sbin_links))
	$(RM) $(call staged,$(HELPERDIR),$(mount_helpers))
	$(RM) $(call staged,$(MANDIR)/man5,$(pages_5)) $(call staged,$(MANDIR)/man8,$(pages_8) $(page_links))
	$(RM) $(call staged,$(COMPLETIONDIR),ananke $(completion_links))
	$(RM) $(call staged,$(DOCDIR),$(notdir $(documents)))
	test ! -d $(call staged,$(DOCDIR)) || rmdir --ignore-fail-on-non-empty $(call staged,$(DOCDIR))

deb: ## build a Debian package in build/, installing the tools for that
	@test/packages build deb
	@packaging/build-deb $(VERSION) build
