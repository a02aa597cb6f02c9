# Each target sets up what it needs in .venv. ARGS goes to the command that the target runs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check
# Two at a time: much of a test's time is spent waiting for a server or for paced audio.
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
# The torch that the tests are known to pass with.
TORCH ?= torch==2.13.0
# The two ends of what Macaw supports. The newest is the last for which ONNX Runtime has wheels.
PYTHON_VERSION_oldest := 3.11
PYTHON_VERSION_newest := 3.14
# The extras whose libraries deploy/constraints.txt pins for the image.
LOCKED_EXTRAS := chinese,eval,postgres,ray,sherpa,torch,wyoming
DEBIAN_PACKAGES := buildah chromium curl debootstrap firefox-esr iproute2 libportaudio2 nginx postgresql pulseaudio python3-venv systemd
NODE_PACKAGES := tests/full/node/node_modules/.package-lock.json
from_conda_forge = { rm -rf $(1); micromamba create -q -y -p "$(CURDIR)/$(1)" -c conda-forge $(2) \
	|| { echo "These tests need $(2): install micromamba, which fetches it"; exit 1; }; }

export OPENBLAS_NUM_THREADS := 1
export ORT_DISABLE_TELEMETRY := 1
# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install serve test test-floors test-newest test-models test-full test-all lint lock bench soak system-packages
.NOTPARALLEL:
.DELETE_ON_ERROR:

install: $(VENV)/.has-base

serve: $(VENV)/.has-base
	@exec $(BIN)/macaw serve $(ARGS)

test: $(VENV)/.has-test
	$(PYTEST) $(ARGS)

# The quick tests on the oldest Python, with each direct dependency at its oldest version.
test-floors: .venv-oldest-python/bin/python
	$(MAKE) test PYTHON=$< VENV=$(VENV)-floors CONSTRAINTS=$(VENV)-floors/floors.txt

# The quick tests on the newest Python, with the newest libraries.
test-newest: .venv-newest-python/bin/python
	$(MAKE) test PYTHON=$< VENV=$(VENV)-newest

# Test copies of models, in .models. FROM_HUB=1 asks the hub for each before it takes a wheel's copy.
test-models: $(VENV)/.has-test-all
	$(BIN)/python -m tests.model_copies

# The tests that need the extras, system packages, test copies of models or the evaluation audio.
test-full: $(VENV)/.has-test-all system-packages $(NODE_PACKAGES) test-models
	$(PYTEST) -m full $(ARGS)

test-all: test test-full

lint: $(VENV)/.has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	PYTHONPATH=engines $(BIN)/lint-imports

# Keeps the versions that still fit. ARGS=--upgrade takes the newest.
lock: $(VENV)/.has-lock
	{ $(BIN)/python deploy/requirements.py $(LOCKED_EXTRAS); echo $(TORCH); } | $(BIN)/uv pip compile - \
		--quiet --native-tls --no-annotate --custom-compile-command "make lock" \
		--python-version $(PYTHON_VERSION_oldest) --python-platform linux \
		--output-file deploy/constraints.txt $(ARGS)

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(if $(MANIFEST),--manifest "$(MANIFEST)") $(ARGS)

soak: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.soak $(ARGS)

system-packages:
	@if ! command -v apt-get >/dev/null; then \
		echo "Not Debian: these tests need your system's $(DEBIAN_PACKAGES)"; \
	elif [ "$$(dpkg -s $(DEBIAN_PACKAGES) 2>/dev/null | grep -c 'ok installed')" != $(words $(DEBIAN_PACKAGES)) ]; then \
		sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive \
			apt-get install -qq -y --no-install-recommends $(DEBIAN_PACKAGES); \
	fi

$(NODE_PACKAGES): tests/full/node/package-lock.json
	@command -v npm >/dev/null || { echo "These tests need Node.js 18 or later, with npm"; exit 1; }
	npm ci --prefix $(<D) --ignore-scripts --no-audit --no-fund

# The Python of that version on PATH, or else conda-forge's.
.venv-%-python/bin/python:
	python$(PYTHON_VERSION_$*) -m venv --without-pip .venv-$*-python 2>/dev/null || \
		$(call from_conda_forge,.venv-$*-python,python=$(PYTHON_VERSION_$*))

# Compose needs no engine to read its file.
.venv-compose/bin/docker-compose:
	$(call from_conda_forge,.venv-compose,docker-compose)

# Unpacked from Debian's package, since to install that would start a Prometheus server.
.venv-promtool/usr/bin/promtool:
	mkdir -p .venv-promtool
	cd .venv-promtool && if command -v promtool >/dev/null; then \
		mkdir -p usr/bin && cp "$$(command -v promtool)" usr/bin; \
	else \
		{ apt-get download -qq promtool 2>/dev/null || apt-get download -qq prometheus; } \
		&& dpkg-deb -x prom*.deb . && rm prom*.deb && touch usr/bin/promtool; \
	fi

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Macaw needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# mypy reads the types of the extras that the source imports.
$(VENV)/.has-lint: REQUIREMENTS = -e ".[eval,lint,livekit,plot,wyoming]"
$(VENV)/.has-lock: REQUIREMENTS = uv
$(VENV)/.has-base: REQUIREMENTS = -e .
$(VENV)/.has-test: REQUIREMENTS = -e ".[test]"
$(VENV)/.has-bench: REQUIREMENTS = -e ".[bench]"
$(VENV)/.has-test-all: REQUIREMENTS = $(TORCH) -e ".[test-all]"

$(VENV)/floors.txt: pyproject.toml deploy/requirements.py | $(BIN)/pip
	$(BIN)/python deploy/requirements.py --floors > $@

$(VENV)/.has-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(PIP) $(addprefix --constraint ,$(CONSTRAINTS)) $(REQUIREMENTS)
	@touch $@
