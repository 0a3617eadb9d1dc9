# make         builds build/iopace
# make demo    shows it at work in a throwaway VM
# make test    unit, command-line and VM tests
# make bench   the figures of docs/benchmarks.md; CASES="depth-writes pace" runs only those
# make papers  the figures and plots of docs/papers.md, from the simulator
# make soak    hours of simulated load, and 20 minutes in a VM: nothing may grow
# make fuzz    the parsers under libFuzzer
# make lint    clang-format, clang-tidy and shellcheck; `make format` mends the layout
#
# `tools/setup build` installs what plain `make` needs; the others do their own set-up.

VERSION := 0.1.0

CLANG ?= clang
BPFTOOL ?= $(or $(shell command -v bpftool),/usr/sbin/bpftool)
CFLAGS ?= -O2 -g -D_FORTIFY_SOURCE=2 -fstack-protector-strong
LIBRARIES := libbpf libsystemd inih json-c libmnl libcap ncursesw libmicrohttpd

# CI passes WERROR=-Werror; a newer compiler's warning must not stop a user's build.
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wformat=2 -Wstrict-prototypes \
	-Wmissing-prototypes $(WERROR)
SOURCE_FLAGS = -std=gnu17 -D_GNU_SOURCE -DIOPACE_VERSION='"$(VERSION)"' -iquote user \
	-iquote include -isystem build/skeletons $(WARNINGS)
LDLIBS = $(shell pkg-config --libs $(LIBRARIES)) -lm -pthread
BPF_FLAGS = -target bpf -mcpu=v3 -std=gnu17 -O2 -g -iquote include -iquote vmlinux \
	-idirafter /usr/include/$(shell $(CC) -print-multiarch) \
	-Wall -Wextra -Wno-unused-parameter $(WERROR)
SANITIZE := -O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

SOURCES := $(wildcard user/*/*.c)
BPF_SOURCES := $(wildcard bpf/*.bpf.c)
UNIT_SOURCES := $(wildcard tests/unit/*.c)
FUZZ_SOURCES := $(wildcard tests/fuzz/*.c)
SKELETONS := $(BPF_SOURCES:bpf/%.bpf.c=build/skeletons/%.skel.h)
OBJECTS := $(SOURCES:%.c=build/obj/%.o)
SANITIZED := $(patsubst %.c,build/sanitized/%.o,$(filter-out user/cli/%,$(SOURCES)) \
	$(filter-out %_test.c,$(UNIT_SOURCES)))
UNIT_TESTS := $(patsubst tests/unit/%.c,build/unit/%,$(filter %_test.c,$(UNIT_SOURCES)))
C_FILES := $(wildcard bpf/*.[ch] include/*.h vmlinux/*.h user/*/*.[ch] tests/*/*.[ch])
SHELL_FILES := .ci/run $(wildcard tools/* tests/*/*.bats tests/*/*.bash)
JOBS := $(shell nproc)

.PHONY: all demo test bench papers soak fuzz lint format clean unit-tests tidy
.DELETE_ON_ERROR:
.SECONDARY:
MAKEFLAGS += --no-print-directory

all: build/iopace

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

unit-tests: $(UNIT_TESTS)

demo:
	@ONE_KERNEL=1 tools/setup build vm
	@$(MAKE) -s -j$(JOBS)
	@tools/vm tools/demo

test:
	@tools/setup build vm test
	@$(MAKE) -s -j$(JOBS) all unit-tests
	@tools/test $(UNIT_TESTS)

bench:
	@tools/setup build vm bench
	@$(MAKE) -s -j$(JOBS)
	@tools/bench $(CASES)

papers:
	@tools/setup build papers
	@$(MAKE) -s -j$(JOBS)
	@tools/papers $(CASES)

soak:
	@ONE_KERNEL=1 tools/setup build vm
	@$(MAKE) -s -j$(JOBS)
	@tools/soak

fuzz:
	@tools/setup build fuzz
	@tools/fuzz

lint:
	@tools/setup build lint
	@clang-format --dry-run -Werror $(C_FILES)
	@shellcheck -x $(SHELL_FILES)
	@$(MAKE) -s -j$(JOBS) tidy

tidy: $(addprefix tidy/,$(SOURCES) $(UNIT_SOURCES) $(FUZZ_SOURCES) $(BPF_SOURCES))

tidy/bpf/%:
	@clang-tidy --quiet bpf/$* -- $(BPF_FLAGS) -fno-caret-diagnostics

tidy/%: $(SKELETONS)
	@clang-tidy --quiet $* -- $(SOURCE_FLAGS) -fno-caret-diagnostics

format:
	@clang-format -i $(C_FILES)

clean:
	rm -rf build

-include $(wildcard build/*/*/*/*.d)
