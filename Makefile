# Every target builds what it needs. ARGS passes further options to safeskip.
EXP ?= ex1
POLICY ?= eco
CASE ?= 0
NET ?= town
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
LIBRARIES := .venv/.libraries
TORCH := .venv/.torch
TOOLS := .venv/.tools
SPHINX := .venv/.sphinx
# pip's cache would keep a second copy of everything in the user's home.
INSTALL := $(BIN)/pip install --quiet --no-cache-dir --disable-pip-version-check
SAFESKIP := .ci/with-extras $(BIN)/safeskip

# Users' text reaches the shell through the environment, and make expands none of it.
TEXT := EXP POLICY CASE NET SHARE OUT GIF FROM \
	CLUSTER PARTITION TIME MEMORY TASKS ACCOUNT QOS SLURM SETUP
typed = $(filter command,$(origin $(1)))
$(foreach name,$(TEXT),$(if $(call typed,$(name)),\
	$(eval override $(name) := $$(value $(name)))$(eval export $(name))))
export EXP POLICY CASE NET
option = $(if $(value $(1)),--$(2)="$$$(1)")

# Sites set variables such as CLUSTER and ACCOUNT for their own ends. One that comes from the
# environment therefore counts only with CLUSTER=slurm.
ON_SLURM := $(filter slurm,$(value CLUSTER))
counts = $(or $(ON_SLURM),$(filter override,$(origin $(1))))
cluster_option = $(if $(call counts,$(1)),$(call option,$(1),$(2)))
CLUSTER_OPTIONS = $(call cluster_option,CLUSTER,cluster) $(call cluster_option,PARTITION,partition) \
	$(call cluster_option,TIME,time) $(call cluster_option,MEMORY,memory) \
	$(call cluster_option,TASKS,tasks) $(call cluster_option,ACCOUNT,account) \
	$(call cluster_option,QOS,qos) $(call cluster_option,SETUP,setup) \
	$(if $(call cluster_option,SLURM,slurm),"$$@")
# This makes each word of SLURM an argument --slurm=WORD of the shell.
SPLIT_SLURM = set -f; for word in $$SLURM; do set -- "$$@" "--slurm=$$word"; done; set +f

PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
BOARD := gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
DAQP := 0.11.0
DAQP_SOURCES := .venv/src/daqp-$(DAQP).tar.gz
TRAINED := sine ex1 ex2 ex3 ex4 ex5 ex6 ex8 ex9

.PHONY: sweep gui network test test-long test-cluster test-embedded test-fastsim test-wheel lint \
	reproduce soak bench policies docs site setup libraries torch tools

# A cluster's nodes often lack libraries that its login node has.
sweep network: $(if $(ON_SLURM),libraries)

sweep: setup
	@$(SPLIT_SLURM); $(SAFESKIP) sweep "$$EXP" $(call option,OUT,out) $(CLUSTER_OPTIONS) $(ARGS)

gui: setup
	@$(SAFESKIP) run "$$EXP" --policy="$$POLICY" --case="$$CASE" --gui \
		$(call option,OUT,out) $(call option,GIF,gif) $(ARGS)

network: setup
	@$(SPLIT_SLURM); $(SAFESKIP) network "$$NET" $(call option,SHARE,share) \
		$(call option,OUT,out) $(CLUSTER_OPTIONS) $(ARGS)

# The tests start many processes, which are quicker with bytecode.
test: tools
	@.ci/system-packages gcc libc6-dev
	@$(BIN)/python -m compileall -q safeskip
	$(BIN)/pytest $(PARALLEL)

test-long: tools
	$(BIN)/pytest $(PARALLEL) -m long

test-cluster: tools
	@.ci/system-packages slurmctld slurmd slurm-client munge
	$(BIN)/pytest -m cluster

test-embedded: tools
	@.ci/system-packages $(BOARD) cmake cppcheck
	$(BIN)/pytest -m embedded

test-fastsim: tools
	@$(INSTALL) --editable '.[fastsim]' >&2
	$(BIN)/pytest -m fastsim

test-wheel: tools
	$(BIN)/pytest -m wheel

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	git ls-files -z '*.[ch]' | xargs -0 $(BIN)/clang-format --style=file:.ci/clang-format --dry-run --Werror

reproduce: tools
	$(BIN)/python runners/reproduce.py $(ARGS)

soak: tools
	$(BIN)/python runners/soak.py $(ARGS)

bench: tools $(DAQP_SOURCES)
	@.ci/system-packages $(BOARD)
	@$(INSTALL) --editable '.[bench]' >&2
	$(BIN)/python runners/bench.py $(ARGS)

$(DAQP_SOURCES): | $(READY)
	@$(BIN)/pip download --quiet --no-deps --no-binary daqp --dest $(@D) daqp==$(DAQP) >&2

# ex7 and ex10 have the settings of ex1 and sine, and so share their policies.
policies: $(TRAINED:%=policy-%-dqn) $(TRAINED:%=policy-%-eco) policy-road-eco \
	policy-road-sensors-eco
policy-%: torch
	$(BIN)/safeskip train $(subst -dqn, --policy dqn,$(subst -eco, --policy eco,$*)) --out sumo_scenarios/policies

docs: tools
	cd runners && ../$(BIN)/python -m tables.pages

# Any warning, such as a broken link, fails the build.
site: $(SPHINX)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . site
	@echo "The manual is in site/index.html" >&2

setup: $(READY) $(LIBRARIES)
torch: setup $(TORCH)
tools: torch $(TOOLS)

libraries: $(READY)
	@$(BIN)/python -m safeskip.sumo.installation $(call option,FROM,source)

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("safeskip needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/system-packages --if-root python3-venv
	@echo "Installing safeskip and SUMO into .venv" >&2
	@if $(PYTHON) -c 'import ensurepip' 2>/dev/null; then $(PYTHON) -m venv .venv; else \
		$(PYTHON) -m venv --without-pip .venv && \
		$(PYTHON) -m pip --python $(BIN)/python install --quiet pip >&2 || \
		{ echo "$(PYTHON) has neither venv's pip nor its own. Name another: make PYTHON=..." >&2; exit 1; }; fi
	@$(INSTALL) --requirement requirements.txt >&2
	@touch $@

# A failure stops nothing here, since a plant that is no car runs without SUMO.
$(LIBRARIES): $(READY)
	@.ci/system-packages --if-root libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1
	@if $(BIN)/python -m safeskip.sumo.installation --only-missing $(call option,FROM,source); \
		then touch $@; fi

$(TORCH): requirements-train.txt | $(READY)
	@echo "Installing torch into .venv" >&2
	@$(INSTALL) --requirement $< >&2
	@touch $@

$(SPHINX): requirements-site.txt $(READY)
	@echo "Installing Sphinx into .venv" >&2
	@$(INSTALL) --requirement $< >&2
	@touch $@

$(TOOLS): requirements-tools.txt requirements-site.txt $(READY) | $(TORCH)
	@echo "Installing the tools for tests and checks into .venv" >&2
	@$(INSTALL) --requirement $< >&2
	@touch $@
