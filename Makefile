RUN = scripts/with-firedrake
PYTEST = python3 -m pytest -q

# Compiling kernels takes most of the time, so the serial tests run as two halves, side by side.
RESULTS = $(addprefix tests/,cli results studies voxels test_demos.py domain/test_periodic.py \
	problems/test_free_bodies.py problems/test_paper.py problems/test_problems.py)

.PHONY: demo test test-results test-rest lint docs

demo:
	$(RUN) --extras plot python3 demos/obstacles.py

# Each run takes the tests that are marked for its number of ranks.
test:
	$(RUN) $(MAKE) --no-print-directory -j2 test-results test-rest
	$(RUN) mpiexec -n 2 $(PYTEST)
	$(RUN) mpiexec -n 3 $(PYTEST)
	$(RUN) mpiexec -n 5 $(PYTEST) tests/voxels/test_pores.py

test-results:
	$(RUN) $(PYTEST) $(RESULTS)

test-rest:
	$(RUN) $(PYTEST) $(addprefix --ignore=,$(RESULTS))

lint:
	$(RUN) python3 -m ruff check .
	$(RUN) python3 -m ruff format --check .
	$(RUN) python3 -m mypy

docs:
	$(RUN) --extras docs python3 -m mkdocs build --strict
