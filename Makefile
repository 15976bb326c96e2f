PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench fuzz soak soak-virtual trials clean

demo: $(VENV)/.demo
	@exec $(BIN)/fieldbridge demo $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.test
	$(BIN)/python -m benchmarks $(ARGS)

fuzz: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz $(ARGS)

soak: $(VENV)/.test
	@exec $(BIN)/python -m tests.soak $(ARGS)

soak-virtual: $(VENV)/.test
	@exec $(BIN)/python -m tests.soak.virtual $(ARGS)

trials: $(VENV)/.test
	$(BIN)/pytest -o 'python_files=trial_*.py' -rP --show-capture=stdout tests/trials $(ARGS)

clean:
	rm -rf $(VENV) build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Fieldbridge needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: EXTRAS := demo
$(VENV)/.test: EXTRAS := demo,test
$(VENV)/.lint: EXTRAS := demo,test,lint
$(VENV)/.fuzz: EXTRAS := demo,test,fuzz
$(VENV)/.demo $(VENV)/.test $(VENV)/.lint $(VENV)/.fuzz: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	@touch $@
