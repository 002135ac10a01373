"""`linking` overrides parts of numba that are private, and these notice their loss."""

import numpy as np

from sbc_engine.linking import Callee, Kernel


def scaled(values, factor):
    return values[0] * factor


def test_a_callee_is_translated_once_and_assembled_only_in_its_caller():
    inner = Callee(scaled, {})
    outer = Kernel(lambda values: inner(values, 2) + inner(values, 3), {})
    assert outer(np.array([1.5])) == 7.5
    (translation,) = inner.overloads.values()
    assert translation.fndesc.mangled_name in translation.library.get_llvm_str()
    assert not translation.library.get_pointer_to_function(translation.fndesc.mangled_name)


def test_a_kernel_serves_python_and_other_kernels():
    both = Kernel(scaled, {})
    outer = Kernel(lambda values: both(values, 2.0) + 1, {})
    assert outer(np.array([1.5])) == 4
    assert not both.overloads
    assert both(np.array([1.5]), 4.0) == 6
