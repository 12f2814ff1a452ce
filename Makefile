# Every target sets up what it needs; python3 and make are enough.
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo fleet-demo test test-slow test-wheel test-released test-arm lint accuracy bench bench-stream soak soak-days soak-daemons soak-stream search fuzz

demo: $(READY)
	$(BIN)/vidwatch demo $(if $(VIDEO),--video "$(VIDEO)")

fleet-demo: $(READY)
	$(BIN)/python -m tests.fleet.stack $(or $(FOR),55)

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-slow: $(READY)
	$(BIN)/pytest -m slow

test-wheel:
	tests/package/wheel.sh

test-released: $(READY)
	$(BIN)/pytest -m released --verbose tests/released

test-arm: $(READY)
	image-build/package.sh arm64
	tests/arm/prepare.sh
	$(BIN)/pytest -m arm --verbose --timeout=3600 tests/arm

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: $(READY)
	$(BIN)/python -m tests.benchmarks.accuracy $(if $(FOOTAGE),--footage "$(FOOTAGE)") $(ONLY)

bench: $(READY)
	$(BIN)/python -m tests.benchmarks.speed $(if $(FOOTAGE),--footage "$(FOOTAGE)") $(ONLY)

bench-stream: $(READY)
	$(BIN)/python -m tests.benchmarks.speed_stream $(if $(FOOTAGE),--footage "$(FOOTAGE)")

soak: $(READY)
	$(MAKE) --jobs=2 --keep-going --output-sync soak-days soak-daemons

soak-days: $(READY)
	$(BIN)/python -m tests.survival.soak_days 1
	$(BIN)/python -m tests.survival.soak_days $(DAYS) --skip-quiet

soak-daemons: $(READY)
	$(BIN)/python -m tests.survival.soak_daemons $(MINUTES)

soak-stream: $(READY)
	$(BIN)/python -m tests.survival.soak_stream $(MINUTES)

search: $(READY)
	$(BIN)/python -m tests.survival.search $(EPISODES) $(if $(WITHOUT),--without $(WITHOUT))

fuzz: $(READY)
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m tests.fuzz.explore $(or $(FOR),60) $(ONLY)

$(READY): pyproject.toml
	python3 -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

-include image-build/targets.mk
