RUN = scripts/with-firedrake
PYTEST = python3 -m pytest -q

.PHONY: demo test lint

demo:
	$(RUN) python3 demos/obstacles.py

# Each run takes the tests that are marked for its number of ranks.
test:
	$(RUN) $(PYTEST)
	$(RUN) mpiexec -n 2 $(PYTEST)
	$(RUN) mpiexec -n 3 $(PYTEST)

lint:
	$(RUN) python3 -m ruff check .
	$(RUN) python3 -m ruff format --check .
	$(RUN) python3 -m mypy
