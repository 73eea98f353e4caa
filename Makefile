PYTHON ?= python3
BENCH ?= hil/benches/emulated.toml
BIN := .venv/bin
PEERS_PIP := $(BIN)/pip --python .venv/for-peers/bin/python install --quiet
DEBIAN := mosquitto mosquitto-clients openssl libportaudio2 libasound2-plugins jackd2 chromium libatomic1 postgresql prometheus alsa-utils gcc libasound2-dev minisign

export OPENBLAS_NUM_THREADS := 1

# Many tests wait on a server or a device in real time, so three of them keep two cores busy.
# The bench measures timing, so it runs after them, one test at a time.
TESTS = $(PYTEST) --numprocesses 3 --dist worksteal tests
# Each eegd that a test starts finds its bytecode cached, and glibc keeps freed arrays for reuse.
PYTEST = PYTHONDONTWRITEBYTECODE= MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 $(BIN)/pytest

.PHONY: demo bundle test test-slow test-systemd test-standalone test-fleet test-arm test-kernel practice lint hil bench mutants schemas debian
.PHONY: test-home-assistant exchange-evidence fleet-evidence infant-evidence
.PHONY: evidence steady-state-evidence adult-evidence newborn-evidence unattended-evidence paper-evidence file-evidence daemon-evidence bedside-evidence console-evidence

demo: .venv/plain
	$(BIN)/eegd demo --protocol newborn --left normal --right deaf --speed 20 --console

test: lint debian .venv/node/ready
	$(TESTS) -m 'not slow'
	$(PYTEST) hil -m 'not slow and not full'

test-slow: .venv/dev debian .venv/node/ready
	$(TESTS) -m slow
	$(PYTEST) hil -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hil: .venv/dev debian
	$(BIN)/pytest hil --full --bench=$(BENCH)

test-systemd test-standalone test-arm test-kernel: test-%: .venv/dev debian
	$(BIN)/pytest --capture=no tests/system/test_$*.py

test-fleet: .venv/dev .venv/bundle debian
	$(BIN)/pytest --capture=no --exitfirst tests/system/test_fleet.py

bundle: .venv/bundle
	PYTHONPATH=. .venv/for-bundle/bin/python deploy/bundle.py

# In a network of its own, with only loopback, so that Home Assistant can reach nothing else.
test-home-assistant: .venv/dev .venv/home-assistant/ready debian
	unshare --map-root-user --net sh -c 'PATH=$$PATH:/usr/sbin; ip link set lo up && \
	  $(BIN)/pytest --capture=no tests/system/test_home_assistant.py'

practice: .venv/dev debian
	$(BIN)/python -m tests.system.practice

bench: .venv/peers
	.venv/for-peers/bin/python -m tests.benchmarks.peers

mutants: .venv/dev
	rm -rf mutants
	$(BIN)/mutmut run
	$(BIN)/mutmut results

evidence: adult-evidence infant-evidence steady-state-evidence newborn-evidence unattended-evidence paper-evidence file-evidence daemon-evidence bedside-evidence console-evidence fleet-evidence exchange-evidence

exchange-evidence: .venv/dev debian .venv/node/ready
	$(BIN)/python -m tests.benchmarks.feed_rate
	$(BIN)/python -m tests.benchmarks.exchange
	$(BIN)/python -m tests.benchmarks.exchange 1000 3 postgresql
	$(BIN)/python -m tests.benchmarks.fhir_kills

fleet-evidence: .venv/dev debian
	$(BIN)/python -m tests.benchmarks.fleet_settings

console-evidence: .venv/dev debian
	$(BIN)/python -m tests.benchmarks.console_load
	$(BIN)/python -m tests.benchmarks.console_load limit
	$(BIN)/python -m pytest tests/console/collector/test_nothing_lost.py -k killed_twice
	$(BIN)/python -m tests.benchmarks.console_recovery
	$(BIN)/python -m tests.benchmarks.histories
	$(BIN)/python -m tests.benchmarks.console_failover
	$(BIN)/python -m tests.benchmarks.console_thinning
	$(BIN)/python -m tests.benchmarks.console_babies
	$(BIN)/python -m tests.benchmarks.console_erasure
	$(BIN)/python -m tests.benchmarks.console_night

bedside-evidence: .venv/dev
	$(BIN)/python -m tests.benchmarks.bedside

daemon-evidence: .venv/dev debian
	$(BIN)/python -m tests.benchmarks.daemon_cost

file-evidence: .venv/dev
	$(BIN)/python -m tests.benchmarks.large_files
	$(BIN)/python -m tests.benchmarks.averages

paper-evidence: .venv/dev
	$(BIN)/python -m tests.benchmarks.oddball docs/pictures/oddball-accuracy.png
	$(BIN)/python -m tests.benchmarks.maps
	$(BIN)/python -m tests.benchmarks.blinks

unattended-evidence: .venv/dev debian
	$(BIN)/python -m tests.benchmarks.kills
	$(BIN)/python -m tests.benchmarks.soak
	$(BIN)/python -m tests.benchmarks.faults

adult-evidence: .venv/dev
	$(BIN)/python -m tests.benchmarks.resting
	$(BIN)/python -m tests.benchmarks.adults
	$(BIN)/python -m tests.benchmarks.faulty_adults
	$(BIN)/python -m tests.benchmarks.audiograms
	$(BIN)/python -m tests.benchmarks.sixteen_bits

steady-state-evidence: .venv/dev
	$(BIN)/python -m tests.benchmarks.steady_state

infant-evidence: .venv/dev debian
	$(BIN)/python -m tests.benchmarks.infant_audiograms hearing 60
	$(BIN)/python -m tests.benchmarks.infant_audiograms deaf 150
	$(BIN)/python -m tests.benchmarks.infant_cost
	$(BIN)/pytest hil/test_infant.py --full

newborn-evidence: .venv/dev
	$(BIN)/python -m tests.benchmarks.clinical_method
	$(BIN)/python -m tests.benchmarks.hearing_newborns
	$(BIN)/python -m tests.benchmarks.hearing_losses
	$(BIN)/python -m tests.benchmarks.deaf_newborns
	$(BIN)/python -m tests.benchmarks.faulty_rigs
	$(BIN)/python -m tests.benchmarks.microphones

schemas: .venv/dev
	$(BIN)/python -m tests.write_schemas

# Debian's Python may come with pip and without ensurepip.
$(BIN)/python:
	@if $(PYTHON) -c 'import ensurepip' 2>/dev/null; then $(PYTHON) -m venv .venv; \
	elif $(PYTHON) -c 'import pip' 2>/dev/null; then $(PYTHON) -m venv --without-pip .venv; \
	else echo "$(PYTHON) has no pip. On Debian: sudo apt install python3-venv" >&2; exit 1; fi

PIP = $(if $(wildcard $(BIN)/pip),$(BIN)/pip,$(PYTHON) -m pip --python $(BIN)/python)

.venv/plain: pyproject.toml | $(BIN)/python
	$(PIP) install --quiet --editable '.[console]'
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(PIP) install --quiet --editable '.[dev]' pip
	touch $@ .venv/plain

# Programs from npm that the tests try eegd against.
NPM := node-hl7-client@2.3.1 node-hl7-server@2.5.0 oidc-provider@8.8.1
# Medplum is a FHIR validator and server. From version 4 on, it needs a newer Node than bookworm's.
NPM += @medplum/core@3.2.24 @medplum/definitions@3.2.24 @medplum/fhir-router@3.2.24
.venv/node/ready: Makefile | $(BIN)/python
	@command -v npm >/dev/null || $(MAKE) debian DEBIAN=npm
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix $(@D) $(NPM)
	touch $@

# The source of systemd-python cannot be read without libsystemd's headers.
.venv/bundle: | $(BIN)/python
	@pkg-config --exists libsystemd || { echo "first: sudo apt install libsystemd-dev pkg-config" >&2; exit 1; }
	$(BIN)/python -m venv .venv/for-bundle
	.venv/for-bundle/bin/pip install --quiet --upgrade pip setuptools uv
	touch $@

# Timeflux pins old versions of what the others need, and runs on the new ones.
# BrainFlow's DataFilter needs pkg_resources before Python 3.12.
.venv/peers: .venv/dev
	$(BIN)/python -m venv --without-pip .venv/for-peers
	$(PEERS_PIP) --editable . ezmsg-sigproc mne-lsl pandas xarray networkx jsonschema coloredlogs python-dotenv 'setuptools<81'
	$(PEERS_PIP) --no-deps timeflux timeflux-dsp
	touch $@

# Home Assistant needs Python 3.13.2 or later. Without its own constraints, pip searches for hours.
HOME_ASSISTANT := homeassistant==2026.2.3
HOME_ASSISTANT_PYTHON ?= python3.13
.venv/home-assistant/ready: | .venv/dev
	$(HOME_ASSISTANT_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile --no-deps $(HOME_ASSISTANT)
	$(@D)/bin/pip install --quiet --no-compile $(HOME_ASSISTANT) paho-mqtt \
	  --constraint $(@D)/lib/*/site-packages/homeassistant/package_constraints.txt
	touch $@

debian:
	@dpkg -s $(DEBIAN) 2>/dev/null | grep -c '^Status: install ok installed' | grep -qx $(words $(DEBIAN)) || { \
	  sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
	  $$sudo apt-get update -qq && \
	  $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $(DEBIAN); }
