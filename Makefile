PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
CAMPAIGNS := coverage consistency shape higher-order methods feedback proved field noise-models \
  unit-root state-space own-guarantees own-choice

.PHONY: install demo docs test test-all test-layers test-floors lint results
.NOTPARALLEL:

install: $(VENV)/installed

# The pip that comes with Python 3.11 is slow to read the lists of packages.
define make-venv
$(PYTHON) -m venv $(1)
"$(1)/bin/pip" install --quiet --constraint constraints.txt --upgrade pip
endef

$(VENV)/created:
	$(call make-venv,$(VENV))
	touch $@

# pip would compile the packages' own tests to bytecode too, and on one core. A file that does not
# compile, such as a template, does no harm. Setuptools gives a notice for any editable install.
define pip-install
PYTHONWARNINGS="ignore:Editable installation" "$(1)/bin/pip" install --quiet --no-compile $(2)
"$(1)/bin/python" -m compileall -qq -j 0 -x '/tests/' $(1)/lib sps_core workflow || true
endef

install-with = $(call pip-install,$(VENV),--constraint constraints.txt --editable '.$(1)')
ALL_EXTRAS := [cluster,formats,s3,dev]

$(VENV)/installed: pyproject.toml constraints.txt | $(VENV)/created
	$(call install-with,$(ALL_EXTRAS))
	touch $@ $(VENV)/runnable

# The demo needs no extras. RUN takes its options, as in `make demo RUN="--workers 1"`.
$(VENV)/runnable: pyproject.toml constraints.txt | $(VENV)/created
	$(call install-with,)
	touch $@

demo: $(VENV)/runnable
	"$(BIN)/sps" demo $(RUN)

$(VENV)/documentable: pyproject.toml constraints.txt | $(VENV)/created
	$(call install-with,[docs])
	touch $@

# From nothing each time, since Sphinx does not repeat the warnings of a page that it has cached.
docs: $(VENV)/documentable
	rm -rf docs/_build
	mkdir -p docs/_build/source
	"$(BIN)/sphinx-build" -M html docs/_build/source docs/_build --conf-dir docs --fail-on-warning --quiet

test: install
	"$(BIN)/pytest" -n 2 --dist loadfile -m "not slow"

test-all: install
	"$(BIN)/pytest" -n 2 --dist loadfile

# A few tests of every layer, for other versions. Compiling all kernels again would take far longer.
STORAGE := $(addprefix tests/workflow/,test_cube.py test_query.py execution/test_bucket.py)
LAYERS := $(STORAGE) $(addsuffix .py, \
  $(addprefix tests/workflow/test_,report region_command) \
  $(addprefix tests/workflow/measured/test_,forms formats) \
  $(addprefix tests/workflow/execution/test_,running profiles))

test-layers: install
	"$(BIN)/pytest" -n 2 --dist loadfile -m "not slow" $(LAYERS)

# Each `name>=version` of pyproject.toml becomes `name==version`.
FLOORS := .venv-floors
TESTING := --editable '.[cluster,formats,s3]' \
  odfpy xlwt hypothesis 'moto[s3]' flask flask-cors playwright pytest pytest-xdist

$(FLOORS)/installed: pyproject.toml
	$(call make-venv,$(FLOORS))
	sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '"[^"]+>=[^"]+"' \
	  | sed -E 's/"//g; s/\[.*\]//; s/>=/==/' > $(FLOORS)/floors.txt
	$(call pip-install,$(FLOORS),--constraint $(FLOORS)/floors.txt $(TESTING))
	touch $@

test-floors: $(FLOORS)/installed
	$(FLOORS)/bin/pytest -n 2 --dist loadfile -m "not slow" $(LAYERS)

lint: install $(VENV)/documentable
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# The unpacked cubes stay in results/, so that this resumes. RUN takes options of `sps run`.
results: $(CAMPAIGNS:%=result-%)
	cd results && "$(BIN)/python" figures.py

# Fewer, longer blocks make a smaller zip file.
result-consistency result-shape: BLOCKS = --block-size 50
result-higher-order: BLOCKS = --block-size 100
result-proved: BLOCKS = --block-size 200
result-noise-models: BLOCKS = --block-size 2000
result-own-choice: BLOCKS = --block-size 250
result-state-space result-own-guarantees: BLOCKS = --block-size 8000
result-methods result-feedback result-field: BLOCKS = --block-size 8000
result-unit-root: BLOCKS = --block-size 40000

result-%: install
	cd results && "$(BIN)/sps" run $*.toml --out $*.zarr $(BLOCKS) $(RUN)
	cd results && "$(BIN)/sps" pack $*.zarr --out $*.zarr.zip
	cd results && "$(BIN)/sps" report $*.zarr.zip --out $*.html
