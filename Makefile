# make            the libraries and the command, laid out in build/prefix
# make demo       a low-dose scan, and a picture of FBP beside ICD
# make test       all the tests; also test-slow (installs from a git URL) and lint
# make unit       the unit tests, or those whose names contain FILTER
# make pytest     the tests of the command and the bindings, or those that match FILTER
# make install    into PREFIX, under DESTDIR
# make dist       a tarball, a .deb and a wheel, in dist/
# make windows    a zip and a wheel for 64-bit Windows, in dist/
# make octave     the Octave package, in build/octave
# make generate   the header, and all that is made from it and from the option table
# make bench      speed; `make papers` redraws the papers' figures
#
# On Debian or Ubuntu with Rust, each first installs what it lacks. `make setup` installs it all.

PREFIX ?= /usr/local
CARGO_TARGET_DIR ?= $(CURDIR)/target
export CARGO_TARGET_DIR
export PATH := $(CURDIR)/.venv/bin:$(PATH)

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
RELEASE := $(CARGO_TARGET_DIR)/release
SECOND_TARGET := $(CURDIR)/build/target
WINDOWS_RELEASE := $(CURDIR)/build/windows-target/x86_64-pc-windows-gnu/release
STAGE := build/prefix
LIBRARY := $(CURDIR)/$(STAGE)/lib/libtomostep.so.0
# One profile for everything, since each would compile HDF5 again. And always the whole workspace:
# one crate alone would get other features of its dependencies, and compile them again.
CARGO_FLAGS := --release --locked --workspace
SOURCES := Cargo.toml Cargo.lock build.rs $(shell find src -name '*.rs' -o -name Cargo.toml)
C_SOURCES := include/tomostep.hpp $(wildcard bindings/*/*.c examples/*.c* tests/c/*)
SHIPPED := README.md CHANGELOG.md \
	$(shell find include packaging docs examples bindings/matlab bindings/julia -type f)

SETUPS := setup-build setup-demo setup-dist setup-windows setup-test

.PHONY: all setup $(SETUPS) demo test test-slow unit pytest lint install dist octave generate
.PHONY: windows bench papers snapshot clean
.DELETE_ON_ERROR:

all: build/staged

setup: setup-test

$(SETUPS): setup-%:
	@tools/setup $*
setup-demo setup-dist: setup-build
setup-windows: setup-dist
setup-test: setup-demo setup-dist setup-windows

# Test builds turn on more features of the dependencies. Asking for those from the start saves
# compiling the library twice.
test: CARGO_TARGETS := --all-targets
generate: CARGO_TARGETS := --lib --bins --test header

build/compiled: $(SOURCES) | setup-build
	cargo build $(CARGO_FLAGS) $(CARGO_TARGETS)
	mkdir -p build && touch $@

build/staged: build/compiled $(SHIPPED)
	packaging/stage $(VERSION) $(RELEASE) $(STAGE)
	touch $@

install: build/staged
	packaging/install $(STAGE) "$(DESTDIR)$(PREFIX)"

dist: setup-dist build/staged
	rm -f dist/*linux* dist/*.deb && mkdir -p dist
	python3 packaging/notices.py > $(STAGE)/share/doc/tomostep/THIRD-PARTY
	packaging/archives $(VERSION) $(STAGE) dist
	cd bindings/python && TOMOSTEP_LIBRARY=$(LIBRARY) hatchling build -t wheel -d $(CURDIR)/dist

build/windows-compiled: $(SOURCES) | setup-windows
	tools/windows-cargo build --release --locked --target-dir build/windows-target
	touch $@

windows: build/windows-compiled
	rm -f dist/*win* && mkdir -p dist
	packaging/windows $(VERSION) $(WINDOWS_RELEASE) dist
	cd bindings/python && TOMOSTEP_LIBRARY=$(WINDOWS_RELEASE)/tomostep.dll \
		hatchling build -t wheel -d $(CURDIR)/dist

octave: build/staged
	rm -rf build/octave && cp -R bindings/matlab build/octave
	cd build/octave && octave-cli --no-history --eval "build_tomostep('$(CURDIR)/$(STAGE)')"

build/reconstruct: examples/reconstruct.c build/staged
	$(CC) -std=c99 -Wall -Wextra $(CFLAGS) -I$(STAGE)/include $< -o $@ \
		-L$(STAGE)/lib -ltomostep -Wl,-rpath,$(CURDIR)/$(STAGE)/lib

demo: setup-demo build/reconstruct
	mkdir -p build/demo
	$(STAGE)/bin/tomostep simulate build/demo/scan.h5 --phantom pores --rows 16 --dose 1000
	build/reconstruct build/demo/scan.h5 build/demo/fbp.h5 solver=fbp
	build/reconstruct build/demo/scan.h5 build/demo/icd.h5 solver=icd
	python3 tools/side_by_side.py build/demo/demo.png FBP=build/demo/fbp.h5 ICD=build/demo/icd.h5

# For what installs from a git URL: the working tree as a repository of its own, and a copy of the
# compiled dependencies. Building in target/ itself would overwrite the libraries there.
snapshot: setup-test build/compiled
	git init --quiet build/snapshot
	git --git-dir=build/snapshot/.git add --all
	git --git-dir=build/snapshot/.git diff --cached --quiet || git --git-dir=build/snapshot/.git \
		-c user.name=snapshot -c user.email= commit --quiet --no-gpg-sign --message snapshot
	mkdir -p $(SECOND_TARGET)/release
	cp -au $(addprefix $(RELEASE)/,.fingerprint build deps) $(SECOND_TARGET)/release
	@# Cargo would take a build of an earlier snapshot for a current one.
	rm -rf $(SECOND_TARGET)/release/.fingerprint/tomostep-*

# One more build serves two tests: of `cargo install`, and of the feature `mpi`.
build/installed: $(SOURCES) | snapshot
	cargo install --locked --git file://$(CURDIR)/build/snapshot --root $@ --force \
		--target-dir $(SECOND_TARGET) $(if $(shell command -v mpicc),--features mpi)
	touch $@

test: setup-test dist windows build/installed
	cargo test $(CARGO_FLAGS)
	TOMOSTEP=$(CURDIR)/$(STAGE)/bin/tomostep \
	$(if $(shell command -v mpicc),TOMOSTEP_MPI=$(CURDIR)/build/installed/bin/tomostep) \
	python3 -m pytest -n 2 -m 'not slow' $(PYTEST_FLAGS)

unit: setup-build
	cargo test $(CARGO_FLAGS) --lib -- $(FILTER)

pytest: setup-test build/staged
	TOMOSTEP=$(CURDIR)/$(STAGE)/bin/tomostep \
	python3 -m pytest -m 'not slow' -k '$(FILTER)' $(PYTEST_FLAGS)

test-slow: build/staged snapshot
	CARGO_TARGET_DIR=$(SECOND_TARGET) python3 -m pytest -m slow $(PYTEST_FLAGS)

lint: setup-test
	cargo fmt --all --check
	cargo clippy $(CARGO_FLAGS) --all-targets --all-features -- -D warnings
	clang-format --dry-run --Werror $(C_SOURCES)
	ruff check
	ruff format --check
	mypy bindings/python examples packaging tools tests/releases
	mypy benches
	fatou lint $(wildcard bindings/julia/*/*.jl examples/*.jl)

generate: setup-test build/compiled
	TOMOSTEP_GENERATE=1 cargo test $(CARGO_FLAGS) --test header
	python3 tools/generate.py $(RELEASE)/libtomostep.so

bench: setup-test build/staged
	python3 benches/speed.py
	python3 benches/cone.py
	python3 benches/first_release.py

papers: setup-test build/staged
	python3 benches/papers/all.py

clean:
	rm -rf build dist
