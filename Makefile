# Each area keeps its rules in make/, and adds its targets to TESTS, LINTS, BENCHES and DISTS.

SHELL := bash
.SHELLFLAGS := -eu -o pipefail -c
.DEFAULT_GOAL := help
.DELETE_ON_ERROR:
# Benchmarks need the machine to themselves, and cargo already uses every core.
.NOTPARALLEL:

CARGO ?= cargo
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
# The rules look for cargo's output here.
export CARGO_TARGET_DIR := $(CURDIR)/target

include $(sort $(wildcard make/*.mk))

.PHONY: help test lint bench dist clean $(TESTS) $(LINTS) $(BENCHES) $(DISTS)

test: $(TESTS) ## Install what the tests need, and run them all

lint: $(LINTS) ## Run the formatters, linters and type checkers

bench: $(BENCHES) bench-report ## Measure libgate beside its peers

dist: $(DISTS) ## Put every package in target/dist/

clean: ## Remove everything that was built or installed in this folder
	rm -rf target $(NODE_DEV)/node_modules bindings-node/native

help: ## List these targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sort | sed -E 's/:.*## /\t/' | expand -t 14
	@echo
	@echo "One area at a time: $(TESTS) $(LINTS) $(BENCHES) $(DISTS)" | fold -sw 100
