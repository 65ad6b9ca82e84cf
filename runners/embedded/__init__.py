"""Running an export on a Cortex-M4F under QEMU, for the tests and the benchmarks."""
