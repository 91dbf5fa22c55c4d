PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: demo test lint bench lock clean

demo: $(VENV)/installed
	$(BIN)/gridlane demo

# The kernels are compiled first, once, so that the test processes do not each do it.
test: $(VENV)/installed-test
	$(BIN)/python -c "from gridlane_tso.compiling import warm_up; warm_up()"
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-test $(VENV)-peer/installed
	$(BIN)/python -m benchmarks --peer-python $(VENV)-peer/bin/python $(if $(TAPB),--tap-b $(TAPB)) $(ARGS)

lock:
	$(PYTHON) -m venv --clear $(VENV)-lock
	$(VENV)-lock/bin/pip install --quiet --editable ".[test]"
	$(VENV)-lock/bin/pip freeze --exclude-editable > requirements.lock

clean:
	rm -rf $(VENV) $(VENV)-peer $(VENV)-lock build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable .
	$(BIN)/python -m compileall -q client services shared
	touch $@

$(VENV)/installed-test: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable ".[test]"
	$(BIN)/python -m compileall -q client services shared
	touch $@ $(VENV)/installed

# AequilibraE's pins clash with pandapower's, so it gets an environment of its own.
$(VENV)-peer/installed:
	$(PYTHON) -m venv $(VENV)-peer
	$(VENV)-peer/bin/pip install --quiet --disable-pip-version-check aequilibrae==1.7.2
	touch $@
