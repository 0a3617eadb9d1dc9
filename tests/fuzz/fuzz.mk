# Builds the fuzzers, for tests/fuzz/run. libFuzzer comes with clang alone.
include Makefile

FUZZ_FLAGS := -O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
FUZZED := $(patsubst %.c,build/fuzzed/%.o,$(filter-out user/cli/%,$(SOURCES)) tests/fuzz/support.c)

build/fuzzed/%.o: %.c | $(SKELETONS)
	@mkdir -p $(@D)
	$(CLANG) $(SOURCE_FLAGS) $(FUZZ_FLAGS) -fsanitize=fuzzer-no-link -MD -MP -c -o $@ $<

# From an archive a fuzzer gets only the code that it can reach, and has fewer counters to go over.
build/fuzzed/all.a: $(FUZZED)
	rm -f $@
	$(AR) rcsT $@ $^

build/fuzz/%/fuzzer: build/fuzzed/tests/fuzz/%_fuzz.o build/fuzzed/all.a
	@mkdir -p $(@D)
	$(CLANG) $(FUZZ_FLAGS) -fsanitize=fuzzer -o $@ $^ $(LDLIBS)
