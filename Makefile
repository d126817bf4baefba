PYTHON ?= python3
PEERS_PYTHON ?= $(PYTHON)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
JARS := .cache/kafka

.PHONY: demo test lint schema kafka paper validity faults soak bench java clean

demo: .venv/.run
	$(BIN)/monitor demo

test: .venv/.dev $(JARS)/.done java
	@tools/need 'git --version' git 'openssl version' openssl
	@tools/need-idle 'promtool --version' prometheus 'amtool --version' prometheus-alertmanager
	@tools/need 'chromium --version' chromium 'systemd-analyze --version' systemd
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schema: .venv/.dev
	$(BIN)/python -m monitor.config.json_schema > config/schema.json

kafka: $(JARS)/.done java
	exec $(PYTHON) tools/kafka/broker.py

paper: .venv/.dev
	$(BIN)/python -m benchmarks.paper

validity: .venv/.dev
	$(BIN)/python -m benchmarks.validity
	$(BIN)/python -m benchmarks.watch

faults: .venv/.dev $(JARS)/.done java
	$(BIN)/python -m benchmarks.faults

soak: .venv/.dev $(JARS)/.done java
	$(BIN)/python -m benchmarks.soak

bench: .venv/.dev .venv-peers/.done $(JARS)/.done java
	$(BIN)/python -m benchmarks.speed

.venv-peers/.done: benchmarks/speed/peers/requirements.txt
	$(PEERS_PYTHON) -m venv .venv-peers
	-.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

clean:
	rm -rf .venv .venv-peers .cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one with: make PYTHON=...")'
	@tools/need '$(PYTHON) -c "import ensurepip"' python3-venv
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/.run

java:
	@tools/need 'java -version 2>&1 | grep -Eq "version .(1[7-9]|[2-9][0-9])"' openjdk-17-jre-headless

$(JARS)/.done: tools/kafka/pom.xml | java
	@tools/need 'mvn --version' maven
	rm -rf $(JARS)
	mvn --quiet --batch-mode -f $< -DoutputDirectory="$(CURDIR)/$(JARS)" \
		org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies
	@touch $@
