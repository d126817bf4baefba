PYTHON ?= python3
PEERS_PYTHON ?= $(PYTHON)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
JARS := .cache/kafka
OTHERS := .cache/interop
STREAMS := .cache/kafka-streams
AXE := .cache/axe/playwright.jar
DEPENDENCY := org.apache.maven.plugins:maven-dependency-plugin:3.6.1

# Or each process that a test starts would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint schema kafka paper validity faults soak interop bench java clean

demo: .venv/.run
	$(BIN)/monitor demo

test: .venv/.dev $(JARS)/.done $(AXE) java
	@tools/need 'git --version' git 'openssl version' openssl
	@tools/need-idle 'promtool --version' prometheus 'amtool --version' prometheus-alertmanager
	@tools/need 'chromium --version' chromium 'systemd-analyze --version' systemd
	$(BIN)/pytest -n 6 --dist worksteal

quick: .venv/.dev
	HYPOTHESIS_PROFILE=quick $(BIN)/pytest -n 2 --dist worksteal --quick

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
	$(BIN)/python -m benchmarks.arms
	$(BIN)/python -m benchmarks.watch
	$(BIN)/python -m benchmarks.groups

faults: .venv/.dev $(JARS)/.done java
	$(BIN)/python -m benchmarks.faults

soak: .venv/.dev $(JARS)/.done java
	$(BIN)/python -m benchmarks.soak

interop: .venv/.dev $(JARS)/.done java $(OTHERS)/telegraf $(OTHERS)/debezium/.done $(OTHERS)/registry/.done
	@tools/need-idle 'command -v initdb || ls /usr/lib/postgresql/*/bin/initdb' postgresql
	$(BIN)/pytest tests/interop/test_*.py

bench: .venv/.dev .venv-peers/.done $(JARS)/.done $(STREAMS)/.done java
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
	mvn --quiet --batch-mode -f $< -DoutputDirectory="$(CURDIR)/$(JARS)" $(DEPENDENCY):copy-dependencies
	@touch $@

$(STREAMS)/.done: benchmarks/speed/peers/kafka_streams/pom.xml | $(JARS)/.done
	rm -rf $(@D)
	mvn --quiet --batch-mode -f $< -DoutputDirectory="$(CURDIR)/$(@D)" $(DEPENDENCY):copy-dependencies
	@touch $@

# The accessibility checker, as its makers publish it. The tests take its script from this jar.
$(AXE): | $(JARS)/.done
	mvn --quiet --batch-mode $(DEPENDENCY):copy -Dartifact=com.deque.html.axe-core:playwright:4.10.1 \
		-Dmdep.stripVersion=true -DoutputDirectory="$(CURDIR)/$(@D)"

# Only the plugins that the tests use: the whole of Telegraf takes far longer to build.
$(OTHERS)/telegraf:
	GOBIN="$(CURDIR)/$(OTHERS)" tools/interop/go "$(CURDIR)/$(OTHERS)/go" install \
		-tags custom,inputs.mock,outputs.kafka,serializers.influx,serializers.json \
		github.com/influxdata/telegraf/cmd/telegraf@v1.30.3

$(OTHERS)/debezium/.done: tools/interop/pom.xml | $(JARS)/.done
	rm -rf $(@D)
	mvn --quiet --batch-mode -f $< -DoutputDirectory="$(CURDIR)/$(@D)" $(DEPENDENCY):copy-dependencies
	@touch $@

$(OTHERS)/registry/.done: tools/interop/pom.xml | $(JARS)/.done
	rm -rf $(@D)
	mvn --quiet --batch-mode -f $< -DoutputDirectory="$(CURDIR)/$(@D)" $(DEPENDENCY):unpack \
		-Dartifact=io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all
	@touch $@
