# The front door; CMake does the work. docs/contributing.md describes each target.

BUILD ?= build
PREFIX ?= /usr/local
JOBS ?= $(shell nproc)
SEEDS ?= 100000
FUZZ_SECONDS ?= 600

PRODUCT := src/cli src/sockets
PORTABLE := tests/sim tests/unit tests/scenario tests/soak tests/fuzz
EVERYTHING := $(wildcard src/* tests/* bench examples examples/*)
CTEST = ctest --output-on-failure --no-tests=error -j $(JOBS) --test-dir

# $(call need,DIRECTORIES,TOOLS) installs the packages that these lack.
lists = packages.txt $(wildcard $(1:%=%/packages.txt)) $(2:%=scripts/packages/%.txt)
need = @scripts/need-packages --install $(call lists,$1,$2)

# $(call configure,DIRECTORY,PARTS,OPTIONS) and $(call build,DIRECTORY,PARTS,OPTIONS,TARGETS)
configure = @command -v ninja >/dev/null && export CMAKE_GENERATOR=Ninja; \
	cmake -S . -B $1 --log-level=WARNING -DPLAIT_PARTS="$$(echo $2 | tr ' ' ';')" $3 $(CMAKE_FLAGS)
build = $(call configure,$1,$2,$3) && cmake --build $1 -j $(JOBS) $(if $4,--target $4)

MAKEFLAGS += --no-print-directory
.NOTPARALLEL:
.PHONY: all demo examples webrtc-demo test test-sanitize test-threads test-release test-cross lint \
	abi-dump abi-check abi-record bench soak fuzz coverage install package clean

all:
	@scripts/need-packages --report $(call lists,$(PRODUCT))
	$(call build,$(BUILD),$(PRODUCT))

demo:
	$(call need,$(PRODUCT))
	$(call build,$(BUILD),$(PRODUCT))
	$(BUILD)/plait demo

examples:
	$(call need,$(PRODUCT) examples)
	$(call build,$(BUILD),$(PRODUCT) examples)

webrtc-demo:
	$(call need,examples/webrtc)
	$(call build,$(BUILD),examples/webrtc,,webrtc-echo)
	$(BUILD)/webrtc-echo

test: test-sanitize test-threads test-release

test-release:
	$(call need,$(EVERYTHING))
	$(call build,$(BUILD),all)
	$(CTEST) $(BUILD) $(if $(value TESTS),-R '$(value TESTS)')

test-sanitize:
	$(call need,$(EVERYTHING))
	$(call build,$(BUILD)/sanitize,all,-DPLAIT_SANITIZE=ON)
	$(CTEST) $(BUILD)/sanitize -L 'core|sanitize'

test-threads:
	$(call need,tests/sim tests/soak)
	$(call build,$(BUILD)/threads,tests/sim tests/soak,-DPLAIT_SANITIZE=thread,test_threads)
	$(CTEST) $(BUILD)/threads -R threads

# One big-endian and one 32-bit target.
test-cross: test-on-s390x test-on-armhf
triplet_s390x := s390x-linux-gnu
triplet_armhf := arm-linux-gnueabihf
test-on-%:
	$(call need,$(PORTABLE),cross)
	scripts/sysroot $* $(BUILD)/$*/sysroot
	$(call build,$(BUILD)/$*,$(PORTABLE),--toolchain cmake/cross.cmake -DPLAIT_USE_ISAL=OFF \
		-DTRIPLET=$(triplet_$*) -DLIBRARIES=$(abspath $(BUILD)/$*/sysroot))
	$(CTEST) $(BUILD)/$* -L core

abi-dump:
	$(call need,,abi)
	$(call build,$(BUILD)/abi,,-DCMAKE_BUILD_TYPE=Debug)
	abidw --headers-dir include/plait --drop-private-types --exported-interfaces-only \
		--no-architecture --no-corpus-path --no-comp-dir-path --no-elf-needed --no-show-locs \
		--short-locs --type-id-style hash --out-file $(BUILD)/abi/plait.abi $(BUILD)/abi/libplait.so

abi-check: abi-dump
	abidiff --no-added-syms --leaf-changes-only --suppressions abi/allowed.ini \
		abi/plait.abi $(BUILD)/abi/plait.abi

abi-record: abi-dump
	cp $(BUILD)/abi/plait.abi abi/plait.abi

lint:
	$(call need,$(EVERYTHING),lint)
	$(call configure,$(BUILD),all)
	scripts/lint.py $(BUILD) $(FILES)

bench:
	$(call need,$(PRODUCT) tests/sim bench)
	$(call build,$(BUILD),$(PRODUCT) tests/sim bench)
	$(BUILD)/plait_bench

soak:
	$(call need,tests/sim tests/soak)
	$(call build,$(BUILD),tests/sim tests/soak,,plait_soak)
	$(BUILD)/plait_soak --seeds $(SEEDS) --jobs $(JOBS)

fuzz:
	$(call need,$(PRODUCT) tests/sim tests/fuzz,fuzz)
	$(call build,$(BUILD)/fuzz,$(PRODUCT) tests/sim tests/fuzz,\
		-DCMAKE_C_COMPILER=clang -DPLAIT_SANITIZE=ON -DPLAIT_FUZZ=ON,fuzzers)
	scripts/fuzz.py $(BUILD)/fuzz $(FUZZ_SECONDS) $(TARGETS) $(if $(KEEP),--keep)

coverage:
	$(call need,$(PORTABLE),coverage)
	$(call build,$(BUILD)/coverage,$(PORTABLE),-DPLAIT_COVERAGE=ON)
	find $(BUILD)/coverage -name '*.gcda' -delete
	$(CTEST) $(BUILD)/coverage
	gcovr --config gcovr.cfg --html-details $(BUILD)/coverage/index.html --txt - $(BUILD)/coverage

install: all
	DESTDIR="$(DESTDIR)" cmake --install $(BUILD) --prefix "$(PREFIX)"

package:
	$(call need,$(PRODUCT),package)
	$(call build,$(BUILD),$(PRODUCT),,package)

clean:
	rm -rf $(BUILD)
