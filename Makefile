# Every target builds what it needs. ARGS passes further options to safeskip.
EXP ?= ex1
POLICY ?= eco
CASE ?= 0
NET ?= town
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

# Users' text reaches the shell through the environment, so it stays text.
export EXP POLICY CASE CLUSTER PARTITION TIME MEMORY OUT GIF NET SHARE
option = $(if $($(1)),--$(2)="$$$(1)")
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
BOARD := gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
DAQP := 0.11.0
DAQP_SOURCES := .venv/src/daqp-$(DAQP).tar.gz
TRAINED := sine ex1 ex2 ex3 ex4 ex5 ex6 ex8 ex9

.PHONY: sweep gui network test test-long test-cluster test-embedded test-fastsim test-wheel lint reproduce soak bench policies docs setup

sweep: setup
	@$(BIN)/safeskip sweep "$$EXP" $(call option,OUT,out) $(call option,CLUSTER,cluster) \
		$(call option,PARTITION,partition) $(call option,TIME,time) $(call option,MEMORY,memory) $(ARGS)

gui: setup
	@$(BIN)/safeskip run "$$EXP" --policy="$$POLICY" --case="$$CASE" --gui \
		$(call option,OUT,out) $(call option,GIF,gif) $(ARGS)

network: setup
	@$(BIN)/safeskip network "$$NET" $(call option,SHARE,share) $(call option,OUT,out) $(ARGS)

# The tests start many processes, which are quicker with bytecode.
test: setup
	@.ci/system-packages gcc libc6-dev
	@$(BIN)/python -m compileall -q safeskip
	$(BIN)/pytest $(PARALLEL)

test-long: setup
	$(BIN)/pytest $(PARALLEL) -m long

test-cluster: setup
	@.ci/system-packages slurmctld slurmd slurm-client munge
	$(BIN)/pytest -m cluster

test-embedded: setup
	@.ci/system-packages $(BOARD) cmake cppcheck
	$(BIN)/pytest -m embedded

test-fastsim: setup
	@$(BIN)/pip install --quiet --editable '.[fastsim]' >&2
	$(BIN)/pytest -m fastsim

test-wheel: setup
	$(BIN)/pytest -m wheel

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	git ls-files -z '*.[ch]' | xargs -0 $(BIN)/clang-format --style=file:.ci/clang-format --dry-run --Werror

reproduce: setup
	$(BIN)/python runners/reproduce.py $(ARGS)

soak: setup
	$(BIN)/python runners/soak.py $(ARGS)

bench: setup $(DAQP_SOURCES)
	@.ci/system-packages $(BOARD)
	@$(BIN)/pip install --quiet --editable '.[bench]' >&2
	$(BIN)/python runners/bench.py $(ARGS)

$(DAQP_SOURCES): | $(READY)
	@$(BIN)/pip download --quiet --no-deps --no-binary daqp --dest $(@D) daqp==$(DAQP) >&2

# ex7 and ex10 have the settings of ex1 and sine, and so share their policies.
policies: $(TRAINED:%=policy-%-dqn) $(TRAINED:%=policy-%-eco) policy-road-eco \
	policy-road-sensors-eco
policy-%: setup
	$(BIN)/safeskip train $(subst -dqn, --policy dqn,$(subst -eco, --policy eco,$*)) --out sumo_scenarios/policies

docs: setup
	cd runners && ../$(BIN)/python -m tables.pages

setup: $(READY)
	@.ci/system-packages libgl1 libx11-6 libxext6 libxrender1 libatomic1

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/system-packages python3-venv
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("safeskip needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing safeskip and SUMO into .venv" >&2
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --requirement requirements.txt >&2
	@touch $@
