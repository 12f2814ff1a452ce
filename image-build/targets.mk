# The package, the card image and the test on a real kernel. All of them build the last commit.
ARCHES ?= arm64 amd64
BOARD ?= pi

.PHONY: package image test-kernel

package:
	for arch in $(ARCHES); do image-build/package.sh $$arch || exit; done

image:
	image-build/image.sh $(BOARD)

test-kernel: $(READY)
	image-build/image.sh qemu
	$(BIN)/pytest -m kernel --verbose --timeout=3600 tests/kernel
