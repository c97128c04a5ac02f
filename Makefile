# Every target does its own set-up. `make help` lists them.

ifndef PG
PG := $(shell scripts/default-server.sh)
endif
PG_VERSIONS := 15 16 17 18
FROM ?= 15
CRASHES ?= 100
AGGREGATES ?= 1000000
JOINS ?= 1000000
FUZZ_SECONDS ?= 120
SMITH_SECONDS ?= 180

CACHE := $(CURDIR)/.cache
SERVER_CACHE := $(shell scripts/server-cache.sh)
VENV := $(CACHE)/venv
PYTHON := $(VENV)/bin/python
PYTEST := $(PYTHON) -m pytest
PRIVATE_PG_CONFIG := $(SERVER_CACHE)/postgres/$(PG)/bin/pg_config
PRIVATE_POSTGIS := $(SERVER_CACHE)/postgres/$(PG)/postgis.installed

# Building and testing install ubtree into a server, so a PG_CONFIG that merely happens to be in
# the environment does not choose that server.
ifeq ($(origin PG_CONFIG)$(if $(PG_CONFIG),, is empty),command line)
TESTED_PG_CONFIG := $(or $(shell command -v '$(PG_CONFIG)'),$(error There is no $(PG_CONFIG)))
TESTED_PG_CONFIG := $(abspath $(TESTED_PG_CONFIG))
SERVER_NAME := the server of $(TESTED_PG_CONFIG)
POSTGIS :=
else
TESTED_PG_CONFIG := $(PRIVATE_PG_CONFIG)
SERVER_NAME := PostgreSQL $(PG)
POSTGIS := $(PRIVATE_POSTGIS)
endif
MAJOR_VERSION = $(shell $(TESTED_PG_CONFIG) --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
WITH_PGRX := scripts/with-pgrx.sh $(TESTED_PG_CONFIG)
REGRESS_OPTIONS := $(if $(ACCEPT),--accept)

export PATH := $(CACHE)/tools/bin:$(PATH):$(HOME)/.cargo/bin
export UBTREE_PG_CONFIG := $(TESTED_PG_CONFIG)

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help build test test-all lint lint-rust lint-scripts format test-core test-regress \
	test-isolation test-server test-upgrade format-fixture soak aggregates joins cluster valgrind sqlsmith \
	install installcheck clean distclean rust \
	demo psql bench bench-ubtree bench-psql bench-help bench-core fuzz package test-package

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-16s%s\n", $$1, $$2 }' Makefile
	@echo "PG=15|16|17|18|debian-15 chooses the private server; now it is $(PG)."
	@echo "PG_CONFIG=path builds into another installation, and tests scratch servers of that."
	@echo "UBTREE_SETTINGS='name=value ...' and UBTREE_EXTENSIONS='name ...' apply to every scratch server."

build: rust $(TESTED_PG_CONFIG) ## Build in release mode, into the private server or that of PG_CONFIG
	@echo "==> Building ubtree for $(SERVER_NAME)"
	@$(WITH_PGRX) scripts/install.sh

# The demo and the benchmarks

demo: build $(VENV)/run.installed ## Race B-trees on real flights, in a scratch server
	@$(PYTHON) -m benches.demo

psql: build $(VENV)/run.installed ## Open psql on the demo's data
	@$(PYTHON) -m benches.demo --psql

RACE = $(PYTHON) -m benches.race $(if $(QUICK),--quick) $(if $(SUITES),--suites $(SUITES)) \
	$(if $(WORKLOADS),--workloads $(WORKLOADS)) $(if $(BENCH_DATA),--data '$(BENCH_DATA)') \
	$(if $(QUERIES),--queries $(QUERIES)) $(if $(PLANS),--plans) \
	$(if $(KEEP_INDEXES),--keep-indexes) $(if $(NO_DUCKDB),--no-duckdb) \
	$(if $(PAGE_COSTS),--page-costs $(PAGE_COSTS))

RACE_NEEDS := $(if $(filter space all,$(SUITES)),$(POSTGIS)) build $(VENV)/bench.installed

bench: $(RACE_NEEDS) ## Race every rival; QUICK=1, SUITES=all, WORKLOADS='a b', QUERIES='q1 q6'
	@$(RACE)

bench-ubtree: $(RACE_NEEDS) ## Race ubtree alone, against the rivals' stored times
	@$(RACE) --ubtree-only

bench-psql: $(RACE_NEEDS) ## Open psql on the race's data, or that of SUITES=name
	@$(RACE) --psql

bench-help: $(VENV)/bench.installed ## List the suites, workloads and queries
	@$(RACE) --help

bench-core: rust ## The core's own benchmarks, with no server; BENCH=part-of-a-name picks some
	cargo bench --locked --package ubtree-core --bench kernels --bench scans -- $(BENCH)

# Tests

test: lint test-core test-regress test-isolation test-server ## Lint, then run every test

test-all: lint-scripts test-core ## The same on every supported PostgreSQL
	for version in $(PG_VERSIONS); do \
		$(MAKE) lint-rust test-regress test-isolation test-server PG=$$version PG_CONFIG= || exit; \
	done
	$(MAKE) test-upgrade FROM=$(firstword $(PG_VERSIONS)) PG=$(lastword $(PG_VERSIONS)) PG_CONFIG=

lint: lint-scripts lint-rust ## rustfmt, clippy, shellcheck, ruff and mypy

lint-rust: rust $(TESTED_PG_CONFIG)
	@cargo clippy --version >/dev/null 2>&1 || rustup component add clippy
	@cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	$(WITH_PGRX) cargo clippy --locked --workspace --all-targets \
		--no-default-features --features ubtree/pg$(MAJOR_VERSION) -- --deny warnings

lint-scripts: $(VENV)/dev.installed
	@command -v shellcheck >/dev/null || scripts/require-packages.sh shellcheck
	shellcheck .ci/run scripts/*.sh package/*.sh
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/ruff check
	$(VENV)/bin/mypy

format: rust $(VENV)/dev.installed ## Format the Rust and the Python
	cargo fmt --all
	cargo fmt --manifest-path fuzz/Cargo.toml
	$(VENV)/bin/ruff check --select I --fix
	$(VENV)/bin/ruff format

test-core: rust ## The core's tests; TEST=part-of-a-name picks some
	cargo test --locked --package ubtree-core $(TEST)

fuzz: rust $(CACHE)/tools/bin/cargo-fuzz ## Fuzz the core with damaged pages, for FUZZ_SECONDS=120
	cargo fuzz run --sanitizer none damaged_pages -- -max_total_time=$(FUZZ_SECONDS) -max_len=32 -len_control=0 -timeout=10

test-regress: build $(VENV)/run.installed ## pg_test/sql; TEST=name picks, ACCEPT=1 updates expected/
	$(PYTHON) -m harness.regress regress $(TEST) $(REGRESS_OPTIONS)

test-isolation: build $(VENV)/run.installed ## pg_test/specs; TEST and ACCEPT likewise
	$(PYTHON) -m harness.regress isolation $(TEST) $(REGRESS_OPTIONS)

test-server: $(POSTGIS) build $(VENV)/dev.installed ## pg_test/test_*.py; TEST=pytest-expression picks some
	$(PYTEST) pg_test $(if $(TEST),-k '$(TEST)')

test-upgrade: build $(VENV)/dev.installed ## pg_upgrade, and dump and restore, from FROM=15 to PG
	$(MAKE) build PG=$(FROM) PG_CONFIG=
	UBTREE_OLD_PG_CONFIG=$(SERVER_CACHE)/postgres/$(FROM)/bin/pg_config \
		$(PYTEST) pg_test/test_pg_upgrade.py

format-fixture: $(POSTGIS) build $(VENV)/run.installed ## Remake the stored index of an unreleased format
	$(PYTHON) -m pg_test.fixtures.format_2

soak: build $(VENV)/dev.installed ## Crash and recover under load, CRASHES=100 times
	UBTREE_CRASHES=$(CRASHES) $(PYTEST) pg_test/test_crash.py -k under_load -s --timeout=0

aggregates: build $(VENV)/dev.installed ## Check AGGREGATES=1000000 random aggregates against scans
	UBTREE_AGGREGATES=$(AGGREGATES) $(PYTEST) pg_test/test_generated_aggregates.py -s --timeout=0

joins: build $(VENV)/dev.installed ## Check JOINS=1000000 random joins against the server's own
	UBTREE_JOINS=$(JOINS) $(PYTEST) pg_test/test_generated_joins.py -s --timeout=0

valgrind: build $(VENV)/run.installed ## pg_test/sql on a server under memcheck; TEST=name picks
	@command -v valgrind >/dev/null || scripts/require-packages.sh valgrind
	$(PYTHON) -m harness.regress regress $(TEST) --valgrind

sqlsmith: build $(VENV)/run.installed ## Random queries for SMITH_SECONDS=180; SEED=n repeats a run
	@command -v sqlsmith >/dev/null || scripts/require-packages.sh sqlsmith
	$(PYTHON) -m pg_test.sqlsmith $(SMITH_SECONDS) $(if $(SEED),--seed $(SEED))

cluster: build $(VENV)/dev.installed ## Check a coordinator and three shards against one server
	$(PYTEST) pg_test/test_cluster.py -s

# Your own server

USER_PG_CONFIG = $(or $(PG_CONFIG),pg_config)

install: rust ## Install into the server of PG_CONFIG=..., under DESTDIR if set
	@scripts/with-pgrx.sh $(USER_PG_CONFIG) scripts/install.sh $(DESTDIR)

installcheck: export UBTREE_PG_CONFIG = $(USER_PG_CONFIG)
installcheck: $(VENV)/run.installed ## Run the SQL tests on that server (PGHOST, PGPORT, PGUSER)
	$(PYTHON) -m harness.regress regress $(TEST) --running-server

package: rust $(if $(PG_CONFIG),,$(PRIVATE_PG_CONFIG)) ## A tarball and a .deb, for PG or PG_CONFIG
	@scripts/with-pgrx.sh $(or $(PG_CONFIG),$(PRIVATE_PG_CONFIG)) package/build.sh results/package

test-package: package $(VENV)/dev.installed ## Try both, and `make install` from a clone of HEAD
	$(PYTEST) package $(if $(TEST),-k '$(TEST)')

# Set-up and clean-up

rust:
	@scripts/require-rust.sh

$(CACHE)/tools/bin/cargo-fuzz: | rust
	@command -v c++ >/dev/null || scripts/require-packages.sh g++
	CARGO_PROFILE_RELEASE_OPT_LEVEL=0 cargo install --locked --root $(CACHE)/tools cargo-fuzz@0.13.2

$(VENV)/%.installed: requirements/%.txt requirements/run.txt
	@scripts/make-venv.sh $(VENV) $<
	@touch $@

$(SERVER_CACHE)/postgres/%/bin/pg_config:
	@scripts/fetch-postgres.sh $* $(SERVER_CACHE)/postgres/$*

$(PRIVATE_POSTGIS): | $(PRIVATE_PG_CONFIG)
	@scripts/fetch-postgres.sh $(PG) $(@D) postgis
	@touch $@

clean: ## Remove builds and results
	rm -rf target fuzz/target results

distclean: clean ## Also remove downloads, private servers and benchmark data
	rm -rf $(CACHE) $(SERVER_CACHE)
