"""What the compiler makes of the SIMD tools."""

import platform

import numba
import pytest

from redxr.kernels.simd import align_stack


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_a_kernel_can_align_its_stack_to_a_cache_line():
    def rounds_stack_pointer(function):
        compiled = numba.njit("float64(float64)")(function)
        return "$-64, %rsp" in compiled.inspect_asm(compiled.signatures[0])

    def aligned(x):
        align_stack()
        return 2 * x

    assert rounds_stack_pointer(aligned)
    assert not rounds_stack_pointer(lambda x: 2 * x)
