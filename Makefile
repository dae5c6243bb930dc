# Each target first installs whatever it needs, into .venv and through apt.
# ARGS is passed on: make run ARGS="sim --angle 20", make test ARGS="-k replay".

BIN := .venv/bin

.PHONY: run quick test lint format bench clean

run:
	@sh .ci/setup run
	@$(BIN)/hdoa $(ARGS)

# The tests that start no process and need nobody else's recordings.
QUICK := tests/replay tests/hardware/calibration tests/hardware/simulation $(wildcard tests/hardware/test_*.py) \
	$(addprefix tests/receiver/,band calibration engine estimators plans tracking) \
	--deselect tests/replay/recording/test_recorder.py::test_every_slot_reported_before_a_kill_replays

quick:
	@sh .ci/setup dev
	env -u HDOA_RECORDINGS $(BIN)/python -m pytest -n 2 $(QUICK) $(ARGS)

test:
	@sh .ci/setup dev
	$(BIN)/python -m pytest -n 2 $(ARGS)

lint:
	@sh .ci/setup dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	printf '%s\n' linux win32 darwin | xargs -P 3 -I % $(BIN)/mypy --strict --platform % --cache-dir .mypy_cache/%
	$(BIN)/lint-imports

format:
	@sh .ci/setup dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench:
	@sh .ci/setup bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv build dist .hypothesis .*_cache
