import platform

import numpy as np
import pytest
from llvmlite import binding, ir

from calib.simd.compiler import CHECKED, kernel
from calib.simd.lanes import I8, byte_planes, emit_byte_lookup, lane_count, load, lookup, store


@kernel
def look_up(planes, row, codes, at, out, to):
    store(out, to, lookup(planes, row, load(codes, at)))


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
def test_lookup_equals_indexing(dtype):
    rng, n = np.random.default_rng(1), lane_count(dtype)
    rows = rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, (3, 32), dtype, endpoint=True)
    codes, out = rng.permutation(np.arange(64) % 32).astype(dtype), np.zeros(64, dtype)
    for at in range(0, 64, n):
        look_up(byte_planes(rows), 2, codes, at, out, at)
    assert np.array_equal(out, rows[2, codes])


@pytest.mark.skipif(not CHECKED, reason="needs NUMBA_BOUNDSCHECK=1")
@pytest.mark.parametrize(("row", "at", "to"), [(1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1)])
def test_checked_mode_catches_a_vector_that_is_out_of_bounds(row, at, to):
    codes = np.zeros(lane_count(np.int8), np.int8)
    with pytest.raises(IndexError):
        look_up(np.zeros(32, np.uint8), row, codes, at, codes.copy(), to)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs LLVM's x86 back end")
@pytest.mark.parametrize(
    ("name", "cpu", "instruction"),
    [("avx512vbmi", "icelake-server", "vpermb"), ("avx512bw", "skylake-avx512", "vpshufb")],
)
def test_avx512_lookup_is_right_by_llvms_own_semantics_on_any_machine(name, cpu, instruction):
    """LLVM folds the lookup of constants, so this needs no CPU that can run it."""
    rng, vector = np.random.default_rng(2), ir.VectorType(I8, 64)
    entries, codes = rng.permutation(128)[:32].tolist(), rng.permutation(np.arange(64) % 32).tolist()
    module = ir.Module()
    table = ir.GlobalVariable(module, ir.ArrayType(I8, 32), "table")
    table.initializer, table.global_constant = ir.Constant(table.value_type, entries), True
    for title, argument in ("folded", ir.Constant(vector, codes)), ("general", None):
        function = ir.Function(module, ir.FunctionType(vector, [vector]), title)
        builder = ir.IRBuilder(function.append_basic_block())
        address = builder.bitcast(table, I8.as_pointer())
        builder.ret(emit_byte_lookup(builder, address, argument or function.args[0], name))
    machine = binding.Target.from_default_triple().create_target_machine(cpu=cpu)
    parsed = binding.parse_assembly(str(module))
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(2))
    passes.getModulePassManager().run(parsed, passes)
    assert "ret <64 x i8> <" + ", ".join(f"i8 {entries[code]}" for code in codes) in str(parsed.get_function("folded"))
    assert any(instruction in line and "zmm" in line for line in machine.emit_assembly(parsed).splitlines())
