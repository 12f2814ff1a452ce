# The lock, the package, the card image and their tests. A package is built from the last commit.
ARCHES ?= arm64 amd64
BOARD ?= pi

.PHONY: lock package image test-package test-kernel

lock:
	image-build/lock.sh

package:
	for arch in $(ARCHES); do image-build/package.sh $$arch || exit; done

image:
	image-build/image.sh $(BOARD)

test-package: $(READY)
	image-build/package.sh amd64
	VIDWATCH_PYTHON=build/package/amd64/stage/opt/vidwatch/bin/python3 $(BIN)/pytest \
		-m installed tests/package/test_main_job.py

test-kernel: $(READY)
	image-build/image.sh qemu
	$(BIN)/pytest -m kernel --verbose --timeout=3600 tests/kernel
