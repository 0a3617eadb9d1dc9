# make             builds build/iopace and its manual pages
# make install     installs under PREFIX (/usr/local), within DESTDIR; `make uninstall` undoes that
# make deb         the Debian package, in build/; `make lintian` checks it
# make image       the container image, in build/
# make demo        shows it at work in a throwaway VM
# make test        unit, command-line and VM tests
# make test-clone  builds, packages and installs a fresh clone
# make test-kubernetes  the image and the DaemonSet on a real kubelet, and Podman and Docker, in VMs
# make bench       the figures of docs/evaluation/benchmarks.md; CASES="depth-writes pace" runs only those
# make worlds      control and the learner in random worlds, beside no control and the best fixed setting
# make papers      the figures and plots of docs/evaluation/papers.md, from the simulator
# make soak        hours of simulated load, and 20 minutes in a VM: nothing may grow
# make fuzz        the parsers under libFuzzer
# make lint        clang-format, clang-tidy and shellcheck; `make format` mends the layout
#
# `tools/setup build` installs what `make` and `make install` need; the others do their own set-up.

VERSION := 0.1.0

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/iopace
UNITDIR ?= $(PREFIX)/lib/systemd/system
COMPLETIONDIR ?= $(PREFIX)/share/bash-completion/completions

CLANG ?= clang
BPFTOOL ?= $(or $(shell command -v bpftool),/usr/sbin/bpftool)
CFLAGS ?= -O2 -g -D_FORTIFY_SOURCE=2 -fstack-protector-strong
LDFLAGS ?= -Wl,-z,relro,-z,now
LIBRARIES := libbpf libsystemd inih json-c libmnl libcap ncursesw

# CI passes WERROR=-Werror; a newer compiler's warning must not stop a user's build.
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wformat=2 -Wstrict-prototypes \
	-Wmissing-prototypes $(WERROR)
SOURCE_FLAGS = -std=gnu17 -D_GNU_SOURCE -DIOPACE_VERSION='"$(VERSION)"' -iquote user \
	-iquote include -isystem build/skeletons $(WARNINGS)
LDLIBS = $(shell pkg-config --libs $(LIBRARIES)) -lcsv -lm -pthread
BPF_FLAGS = -target bpf -mcpu=v3 -std=gnu17 -O2 -g -iquote include -iquote vmlinux \
	-idirafter /usr/include/$(shell $(CC) -print-multiarch) \
	-DRUNS_ON_$(firstword $(subst -, ,$(shell $(CC) -dumpmachine))) \
	-Wall -Wextra -Wno-unused-parameter $(WERROR)
SANITIZE := -Og -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

SOURCES := $(wildcard user/*/*.c)
BPF_SOURCES := $(wildcard bpf/*.bpf.c)
UNIT_SOURCES := $(wildcard tests/unit/*.c)
GUEST_SOURCES := $(wildcard tests/guest/*_test.c)
SKELETONS := $(BPF_SOURCES:bpf/%.bpf.c=build/skeletons/%.skel.h)
OBJECTS := $(SOURCES:%.c=build/obj/%.o)
SANITIZED := $(patsubst %.c,build/sanitized/%.o,$(filter-out user/cli/%,$(SOURCES)) \
	$(filter-out %_test.c,$(UNIT_SOURCES)))
UNIT_TESTS := $(patsubst tests/unit/%.c,build/unit/%,$(filter %_test.c,$(UNIT_SOURCES)))
GUEST_TOOLS := build/guest/kill_at.so build/guest/serve_disk build/guest/commit build/guest/end_chain
GUEST_TESTS := $(GUEST_SOURCES:tests/guest/%.c=build/guest/%) $(GUEST_TOOLS)
BENCH_PROGRAMS := $(patsubst bench/programs/%.c,build/bench/%,$(wildcard bench/programs/*.c))
C_FILES := $(wildcard bpf/*.[ch] include/*.h vmlinux/*.h user/*/*.[ch] tests/*/*.[ch] \
	bench/*/*.[ch])
SHELL_FILES := .ci/run debian/prerm debian/postrm $(wildcard tools/* packaging/*.bash) \
	$(shell find tests bench -type f \( -name '*.bats' -o -name '*sh' -o -perm -u+x \) 2>/dev/null)
MANUALS := build/man/iopace.8 build/man/iopace.conf.5
PAGES := $(wildcard docs/*.md docs/*/*.md)
DOCS := $(PAGES) $(wildcard docs/evaluation/plots/* examples/* scenarios/*)
PACKAGED := Makefile tools/manual $(DOCS) $(wildcard man/* packaging/* debian/*)
DEB := build/iopace_$(VERSION)_$(shell dpkg --print-architecture 2>/dev/null).deb
IMAGE := build/iopace-$(VERSION).oci.tar
JOBS := $(shell nproc)

.PHONY: all install uninstall deb lintian demo test test-clone bench worlds papers soak fuzz lint
.PHONY: image test-kubernetes format clean skeletons unit-tests tidy
.DELETE_ON_ERROR:
.SECONDARY:
MAKEFLAGS += --no-print-directory

all: build/iopace $(MANUALS)

build/iopace: $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

build/obj/%.o: %.c | $(SKELETONS)
	@mkdir -p $(@D)
	$(CC) $(SOURCE_FLAGS) $(CPPFLAGS) $(CFLAGS) -MD -MP -c -o $@ $<

# Linking drops the DWARF and keeps the BTF.
build/bpf/%.bpf.o: bpf/%.bpf.c $(wildcard bpf/*.h include/*.h vmlinux/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c -o $@.full $<
	$(BPFTOOL) gen object $@ $@.full

build/skeletons/%.skel.h: build/bpf/%.bpf.o
	@mkdir -p $(@D)
	$(BPFTOOL) gen skeleton $< name $*_bpf >$@

build/sanitized/%.o: %.c | $(SKELETONS)
	@mkdir -p $(@D)
	$(CC) $(SOURCE_FLAGS) $(SANITIZE) -MD -MP -c -o $@ $<

build/unit/%: build/sanitized/tests/unit/%.o $(SANITIZED)
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -o $@ $^ $(LDLIBS) -lcmocka

# It answers writes as the kernel would.
build/unit/journal_test: LDLIBS += -Wl,--wrap=file_write

# Its episodes must stay out of this machine's journal.
build/unit/history_test: LDLIBS += -Wl,--wrap=sd_booted

# These load BPF, so a bats file runs them in the VM, where the sanitizers would be slow.
build/guest/%.so: tests/guest/%.c
	@mkdir -p $(@D)
	$(CC) $(SOURCE_FLAGS) $(CFLAGS) -shared -fPIC -o $@ $<

build/guest/%: build/obj/tests/guest/%.o build/obj/tests/unit/support.o \
		$(filter-out build/obj/user/cli/%,$(OBJECTS))
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS) -lcmocka

# Without the daemon's libraries, which the guest is slow to load.
build/guest/serve_disk: build/obj/tests/guest/serve_disk.o $(filter build/obj/user/sim/disk%,$(OBJECTS)) \
		build/obj/user/config/units.o $(patsubst %,build/obj/user/base/%.o,failure log memory resident spool text worker)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lm -pthread

build/guest/commit: build/obj/tests/guest/commit.o
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^

build/bench/%: build/obj/bench/programs/%.o $(filter-out build/obj/user/cli/%,$(OBJECTS))
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

build/worlds: $(patsubst %.c,build/obj/%.o,$(wildcard bench/worlds/*.c)) \
		$(filter-out build/obj/user/cli/%,$(OBJECTS))
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

build/obj/tests/guest/%.o tidy/tests/guest/%: SOURCE_FLAGS += -iquote tests/unit

build/man/%: man/%.scd tools/manual $(wildcard docs/reference/*.md)
	@mkdir -p $(@D)
	tools/manual $< >$@.scd
	scdoc <$@.scd >$@

# $(call install_text,FROM,TO): with the installed folders in place of their names.
install_text = sed 's|@BINDIR@|$(BINDIR)|; s|@DOCDIR@|$(DOCDIR)|' $(1) | \
	install -D -m 644 /dev/stdin "$(DESTDIR)$(2)"

# Once installed, examples and scenarios are beside the pages, and the source is not there to link to.
RELINK := s,\.\./(examples|scenarios),\1,g; \
	s,\[([^]]*)\]\((\.\./)+(bench|bpf|include|tests|tools|user|[A-Z])[^)]*\),\1,g

install: all
	install -D -m 755 build/iopace "$(DESTDIR)$(BINDIR)/iopace"
	$(call install_text,build/man/iopace.8,$(MANDIR)/man8/iopace.8)
	$(call install_text,build/man/iopace.conf.5,$(MANDIR)/man5/iopace.conf.5)
	$(call install_text,packaging/iopace.service.in,$(UNITDIR)/iopace.service)
	install -D -m 644 packaging/completion.bash "$(DESTDIR)$(COMPLETIONDIR)/iopace"
	for file in $(DOCS); do install -D -m 644 $$file "$(DESTDIR)$(DOCDIR)/$${file#docs/}" || exit; done
	cd "$(DESTDIR)$(DOCDIR)" && sed -Ei '$(RELINK)' $(PAGES:docs/%=%)

uninstall:
	rm -f "$(DESTDIR)$(BINDIR)/iopace" "$(DESTDIR)$(UNITDIR)/iopace.service" \
		"$(DESTDIR)$(MANDIR)/man8/iopace.8" "$(DESTDIR)$(MANDIR)/man5/iopace.conf.5" \
		"$(DESTDIR)$(COMPLETIONDIR)/iopace"
	rm -f $(foreach file,$(DOCS:docs/%=%),"$(DESTDIR)$(DOCDIR)/$(file)")
	for folder in evaluation/plots evaluation guide reference examples scenarios ''; do \
		rmdir "$(DESTDIR)$(DOCDIR)/$$folder" 2>/dev/null || true; \
	done

# In a copy, since dpkg-buildpackage writes beside the source. The copy has what is built already.
$(DEB): build/iopace $(MANUALS) $(PACKAGED)
	rm -rf build/deb
	mkdir -p build/deb/iopace
	cp -a --parents $(PACKAGED) bpf include user vmlinux build/bpf build/skeletons build/obj \
		build/man build/iopace build/deb/iopace
	cd build/deb/iopace && env -u MAKEFLAGS -u DESTDIR DEB_BUILD_OPTIONS=noautodbgsym \
		dpkg-buildpackage -b -nc --no-sign >../log 2>&1 || { cat ../log >&2; exit 1; }
	cp build/deb/$(@F) $@

deb:
	@tools/setup build deb
	@$(MAKE) -s -j$(JOBS) $(DEB)
	@echo $(DEB)

lintian: deb
	@tools/setup lintian
	lintian --display-info --pedantic --fail-on error,warning,info,pedantic build/deb/*.changes

$(IMAGE): build/iopace tools/image tools/oci.sh
	tools/image localhost/iopace:$(VERSION) $@

image:
	@tools/setup build image
	@$(MAKE) -s -j$(JOBS) $(IMAGE)
	@echo $(IMAGE)

skeletons: $(SKELETONS)

unit-tests: $(UNIT_TESTS) $(GUEST_TESTS)

demo:
	@ONE_KERNEL=1 tools/setup build vm demo
	@$(MAKE) -s -j$(JOBS) all build/guest/serve_disk
	@tools/vm tools/demo

test:
	@tools/setup build deb vm test
	@$(MAKE) -s -j$(JOBS) $(DEB) unit-tests build/worlds
	@tools/test $(UNIT_TESTS)

test-clone:
	@ONE_KERNEL=1 tools/setup vm test
	@tests/clone/run

test-kubernetes:
	@ONE_KERNEL=1 tools/setup build image vm test kubernetes
	@$(MAKE) -s -j$(JOBS) $(IMAGE) build/bench/cpu_ns
	@tests/kubernetes/run

bench:
	@tools/setup build vm bench
	@$(MAKE) -s -j$(JOBS) all $(GUEST_TOOLS) $(BENCH_PROGRAMS)
	@set -f; bench/run $(CASES)

worlds:
	@tools/setup build papers
	@$(MAKE) -s -j$(JOBS) all build/worlds
	@bench/worlds/run; missed=$$?; bench/worlds/learning && exit $$missed

papers:
	@tools/setup build papers
	@$(MAKE) -s -j$(JOBS)
	@bench/papers $(CASES)

soak:
	@ONE_KERNEL=1 tools/setup build vm soak
	@$(MAKE) -s -j$(JOBS) all build/guest/serve_disk
	@bench/soak/run

fuzz:
	@tools/setup build fuzz
	@tests/fuzz/run

lint:
	@tools/setup build lint
	@clang-format --dry-run -Werror $(C_FILES)
	@shellcheck -x $(SHELL_FILES)
	@tools/check-includes
	@$(MAKE) -s -j$(JOBS) tidy

tidy: $(addprefix tidy/,$(SOURCES) $(wildcard tests/*/*.c bench/*/*.c) $(BPF_SOURCES))

tidy/bpf/%:
	@clang-tidy --quiet bpf/$* -- $(BPF_FLAGS) -fno-caret-diagnostics

# Huge pages spare the analyser an eighth of its time.
tidy/%: $(SKELETONS)
	@GLIBC_TUNABLES=glibc.malloc.hugetlb=1 clang-tidy --quiet $* -- $(SOURCE_FLAGS) -fno-caret-diagnostics

format:
	@clang-format -i $(C_FILES)

clean:
	rm -rf build

-include $(wildcard build/*/*/*/*.d)
