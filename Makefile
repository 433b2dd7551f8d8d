PYTHON ?= python3
BIN := .venv/bin
PIP = -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# The tests mostly wait on simulated lines, so they run wider than the machine.
WORKERS ?= 6
# Simulated lines have real deadlines, which a busy machine can miss. So what has failed gets one
# more try, alone. A test that needs it often has found a race: look at the first failure.
TEST = $(1) $(2) || $(1) --last-failed
# Each of the many server processes would compile our source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-gui demo-epics test test-newest-python test-slow lint test-facility test-epics campaign campaign-epics soak bench bench-epics docs recordings screenshots pins

demo: .venv/installed
	@exec $(BIN)/serial-tango demo

demo-gui: .venv/installed-gui
	@exec $(BIN)/serial-tango demo --gui

demo-epics: .venv/installed-epics
	@exec $(BIN)/serial-tango demo --epics

test: .venv/installed-test
	$(call TEST,$(BIN)/pytest -q -m "not slow",-n $(WORKERS) --dist loadscope)

test-newest-python: .venv-newest/installed
	$(call TEST,.venv-newest/bin/pytest -q -m "not slow",-n $(WORKERS) --dist loadscope)

test-slow: .venv/installed-test
	$(call TEST,$(BIN)/pytest -q -m slow,-n 2 --dist loadscope)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs the packages of .ci/install-packages. Each folder has a Tango system of its own.
test-facility: .venv/installed-facility
	$(call TEST,$(BIN)/pytest -q tests/facility)
	$(call TEST,$(BIN)/pytest -q tests/panels)

# EPICS broadcasts, so these run in a network namespace that has only loopback.
test-epics: export PATH := $(PATH)$(addprefix :,$(wildcard $(CURDIR)/.conda/epics/epics/bin/*))
test-epics: .venv/installed-test-epics
	$(call TEST,tests/epics/isolated $(BIN)/pytest -q tests/epics)

campaign: .venv/installed-test-epics
	$(BIN)/python -m tests.campaign.random_clients
	$(BIN)/python -m tests.campaign.upsets
	$(BIN)/python -m tests.campaign.bad_line; status=$$?; $(MAKE) --no-print-directory campaign-epics && exit $$status

campaign-epics: .venv/installed-test-epics
	tests/epics/isolated $(BIN)/python -m tests.campaign.ioc.bad_line
	tests/epics/isolated $(BIN)/python -m tests.campaign.ioc.upsets

soak: .venv/installed-test
	$(BIN)/python -m tests.campaign.soak

# Only two measurements need FastCS.
FASTCS = $(if $(filter all polled_read get_and_put,$(or $(ONLY),all)),.venv-fastcs/installed)

bench: .venv/installed-test $(FASTCS)
	FASTCS_PYTHON=$(CURDIR)/.venv-fastcs/bin/python $(BIN)/python -m benchmarks.bench $(ONLY)
	@$(if $(ONLY),,$(MAKE) --no-print-directory bench-epics)

bench-epics: .venv/installed-test-epics $(FASTCS)
	FASTCS_PYTHON=$(CURDIR)/.venv-fastcs/bin/python tests/epics/isolated $(BIN)/python -m benchmarks.ioc.bench $(ONLY)

docs: .venv/installed-test
	$(BIN)/python -m tests.reference

# Renews the recordings of our own simulators. Those of real instruments are left alone.
recordings: .venv/installed-test
	$(BIN)/python -m tests.support.recordings

screenshots: .venv/installed-facility
	SCREENSHOTS=docs/images $(BIN)/pytest -q tests/panels
	SCREENSHOTS=docs/images $(BIN)/pytest -q tests/facility/test_jive.py -k beside_its_panel

# Moves every pin to the newest release that fits.
pins:
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/python -m pip install --quiet '.[bluesky,epics,gui,test,test-bluesky,test-epics,test-facility]'
	.venv-pins/bin/python -m pip freeze --exclude serial-tango > constraints.txt
	rm -r .venv-pins

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) --editable .
	@touch $@

.venv/installed-gui: EXTRAS = gui
.venv/installed-epics: EXTRAS = epics
.venv/installed-test: EXTRAS = test
.venv/installed-test-epics: EXTRAS = bluesky,epics,test,test-bluesky,test-epics
.venv/installed-facility: EXTRAS = bluesky,gui,test,test-bluesky,test-facility
.venv/installed-%: .venv/installed
	$(BIN)/python $(PIP) --editable '.[$(EXTRAS)]'
	@touch $@

.venv-newest/installed: pyproject.toml constraints.txt
	.conda/python/bin/python -m venv .venv-newest
	.venv-newest/bin/python $(PIP) --editable '.[test]'
	@touch $@

.venv-fastcs/installed: constraints.txt Makefile
	$(PYTHON) -m venv .venv-fastcs
	.venv-fastcs/bin/python $(PIP) 'fastcs[epics,tango]==0.14.4'
	@touch $@
