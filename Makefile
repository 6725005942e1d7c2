PYTHON ?= python3
PYTHON_NEWEST ?= python3.14
DOCS_VENV ?= .venv-docs
# Modules are compiled when first used, which is quicker than compiling all on installation.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-slurm test-newest lint docs pictures benchmark

run: .venv-run/installed
	.venv-run/bin/redxr run

test: .venv-test/installed
	.venv-test/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow and not slurm"

test-slow: .venv-test/installed
	.venv-test/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

test-slurm: .venv-test/installed
	tests/slurm/with-slurm .venv-test/bin/pytest -q -m slurm tests/slurm

# Upgrades each time, as a release elsewhere changes no file here.
test-newest:
	$(PYTHON_NEWEST) -m venv .venv-newest
	.venv-newest/bin/python -m pip install --quiet --no-compile --upgrade --upgrade-strategy eager --editable ".[test]"
	.venv-newest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow and not slurm"

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

# Strict: a warning, a dead link within the site, or an example that fails or warns is an error.
docs: $(DOCS_VENV)/installed
	$(DOCS_VENV)/bin/sphinx-build --quiet --fail-on-warning --fresh-env --jobs 2 --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# Draws the tutorial's pictures again, by running its code.
pictures: $(DOCS_VENV)/installed
	cd docs/tutorial && sed -n '/^```python/,/^```$$/{/^```/!p}' ../tutorial.md | MPLBACKEND=agg ../../$(DOCS_VENV)/bin/python - && rm -r tutorial.zarr

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python -m benchmarks

EXTRAS_test = [test,lint,docs]
EXTRAS_docs = [docs]
EXTRAS_benchmark = [benchmark]

.PRECIOUS: .venv-%/installed
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --no-compile --editable ".$(EXTRAS_$*)"
	touch $@
