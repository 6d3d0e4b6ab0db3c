RUN = scripts/with-firedrake
PYTEST = python3 -m pytest -q

# Compiling kernels takes most of the time, so the serial tests run in parts, two at a time.
PARTS = $(wildcard tests/problems/test_*.py tests/test_*.py) \
	$(filter-out tests/problems/,$(sort $(dir $(wildcard tests/*/test_*.py))))

.PHONY: demo test lint docs $(PARTS)

demo:
	$(RUN) --extras plot python3 demos/obstacles.py

# Each run takes the tests that are marked for its number of ranks.
test:
	$(RUN) $(MAKE) --no-print-directory --jobs 2 --keep-going --output-sync $(PARTS)
	$(RUN) mpiexec -n 2 $(PYTEST)
	$(RUN) mpiexec -n 3 $(PYTEST)
	$(RUN) mpiexec -n 5 $(PYTEST) tests/voxels/test_pores.py

# pytest's status is 5 if a part has no serial test.
$(PARTS):
	$(PYTEST) $@ || test $$? = 5

lint:
	$(RUN) python3 -m ruff check .
	$(RUN) python3 -m ruff format --check .
	$(RUN) python3 -m mypy

docs:
	$(RUN) --extras docs python3 -m mkdocs build --strict
