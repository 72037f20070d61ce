PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CORE := setup.py $(wildcard edge/myoloop_edge/inference/core/*.c edge/myoloop_edge/inference/core/c/*)

# The tests also run the edge as a 32-bit Pi has it. tflite-runtime exists for Linux and Python 3.11.
PI_VENV := $(shell $(PYTHON) -c "import sys; print('$(VENV)-pi/installed' * (sys.platform == 'linux' and sys.version_info < (3, 12)))")

.PHONY: demo test test-old-device test-installs test-qemu-boards lint bench-speed

demo: $(VENV)/host-lite
	$(BIN)/myoloop demo $(if $(DATA),--data "$(DATA)")

test: $(VENV)/dev $(PI_VENV)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

test-installs: $(VENV)/dev
	$(BIN)/pytest -s tests/install/check_origins.py tests/install/check_32_bit.py

# It also needs Debian's qemu-system-misc, libnewlib-arm-none-eabi and picolibc-riscv64-unknown-elf.
test-qemu-boards: $(VENV)/dev
	[ -d build/micropython/py ] || tests/bridge/qemu/fetch-micropython build/micropython
	MYOLOOP_MICROPYTHON=build/micropython $(BIN)/pytest -s tests/bridge/qemu/check_deploy.py

# It needs the repository's history.
test-old-device: $(VENV)/dev
	$(BIN)/pytest tests/releases/check_old_device.py

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench-speed: $(VENV)/dev $(VENV)-libemg/installed
	$(BIN)/myoloop bench speed

$(VENV)-libemg/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet "libemg==2.0.3"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/host-lite $(VENV)/dev: pyproject.toml constraints.txt $(CORE) | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[$(@F)]"
	touch $@

# It also gets two older TFLite Micro interpreters, which need numpy 1 too, each in a folder.
$(VENV)-pi/installed: pyproject.toml Makefile
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet "tflite-runtime==2.14.*" "numpy==1.26.*" cryptography filelock
	$(@D)/bin/pip install --quiet --no-deps -e .
	[ "$$(uname -m)" != x86_64 ] || for version in 0.dev20240228184556 0.dev20240917175853; do \
	    $(@D)/bin/pip install --quiet --no-deps --upgrade --target $(@D)/tflite-micro-$$version \
	        tflite-micro==$$version || exit; \
	done
	touch $@
