"""Machine code for a user's function, for one particle and for a pack, kept in a cache on disk.

Numba compiles the function for one particle. LLVM then vectorises a loop of it over a pack, with
the functions of `kernels/elementary.py` in place of the C library's. Kernels call the result
through `kernels/user_calls.py`, so a new function compiles nothing but itself.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
import numpy as np
import scipy
from llvmlite import ir

from redxr.kernels import elementary
from redxr.kernels.compilation import cache_files, kernel
from redxr.kernels.simd import DOUBLE, WIDTH, Memory, Symbol, loop, only_if
from redxr.kernels.user_calls import STATE_SIZE, TIME_ROW

_MOST_FILES = 1000  # in the cache, of some kB each
_CALLS_PYTHON = "it calls into Python, as print does"
_PACK = f"<{WIDTH} x double>"

_FOR_ONE = """
define void @for_one(ptr %state, double %t, ptr %parameters, ptr %result) {{
  call ptr {function}(ptr %state, double %t, ptr %parameters, ptr %result) alwaysinline
  ret void
}}
"""
# Promises of the arguments let LLVM read them ahead of any branch. The width overrules its guess
# of the cost, which would leave the loop latency-bound.
_FOR_PACK = """
define void @{name}(ptr noalias align 8 dereferenceable({state}) %states, double %common_time,
    ptr noalias align 8 dereferenceable({parameters}) %parameters, ptr noalias %results) {{
start:
  br label %body
body:
  %lane = phi i64 [0, %start], [%next, %body]
  %state = getelementptr inbounds double, ptr %states, i64 %lane
  %result = getelementptr inbounds double, ptr %results, i64 %lane
  %at = getelementptr inbounds double, ptr %state, i64 {time_index}
  %own_time = load double, ptr %at
  call void @for_one(ptr %state, double %{time}, ptr %parameters, ptr %result) alwaysinline
  %next = add nuw nsw i64 %lane, 1
  %done = icmp eq i64 %next, {count}
  br i1 %done, label %end, label %body, !llvm.loop !{tag}0
end:
  ret void
}}
!{tag}0 = distinct !{{!{tag}0, !{tag}1, !{tag}2}}
!{tag}1 = !{{!"llvm.loop.vectorize.width", i32 {width}}}
!{tag}2 = !{{!"llvm.loop.unroll.disable"}}
"""
_ENTRY_NAMES = ("for_one", "for_pack", "for_pack_with_own_times")  # as a record lists them


class MachineCode(NamedTuple):
    """A compiled function, as the cache holds it."""

    object_file: bytes
    needs: tuple[str, ...]  # the names of what it calls outside itself
    obstacle: str  # why it is not vectorised, or ""


class Loaded(NamedTuple):
    """A compiled function in this process's memory."""

    addresses: tuple[int, ...]  # of the `_ENTRY_NAMES`; 0 for one that was not made
    obstacle: str
    owners: tuple[Any, ...]  # the code lasts as long as these do


def machine_code(
    key: Any | None, compile_function: Callable[[], Any], parameters: int, *, own_times: bool
) -> Loaded:
    """Return the code of a function with so many `parameters`, from the cache if that has `key`.

    `compile_function` returns it as a `numba.cfunc`. A `key` of None forbids caching. The code for
    a pack whose particles have their `own_times` is made only on request.
    """
    files = None if key is None else cache_files(machine_code)
    settings: Any = numba.config
    key = key, settings.BOUNDSCHECK, _origin()
    _load_numbas_library()
    if files and (code := files.load(key)) and _can_link(code):
        return _loaded(code, None)
    compiled = compile_function()
    text = compiled.inspect_llvm()
    code = _vectorised(text, f'@"{compiled.native_name}"', parameters, own_times)
    # Only Numba's own copy of the code can reach Python's objects, as `print` does.
    if re.search(r"load .*NumbaEnv", text) or not _can_link(code):
        code = _vectorised("", f"inttoptr (i64 {compiled.address} to ptr)", parameters, own_times)
        code = code._replace(obstacle=_CALLS_PYTHON)
    elif files and "numba.dynamic.globals" not in text:  # the address of an array over 1 MB
        files.save(key, code)
        files.flush(keep=_MOST_FILES)
    return _loaded(code, compiled)


@kernel
def _load_numbas_library() -> None:
    """Do nothing: on any kernel's first call, Numba tells LLVM where its C functions are."""


@cache
def _processor() -> tuple[str, str, str]:
    """Return the system, the processor and its features, or those that Numba is told to take."""
    settings: Any = numba.config
    features = settings.CPU_FEATURES
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot read them everywhere
            features = ""
    return llvm.get_process_triple(), settings.CPU_NAME or llvm.get_host_cpu_name(), features


@cache
def _origin() -> tuple[Any, ...]:
    """Return all but the user's function and the kernels that decides the machine code."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    versions = llvm.llvm_version_info, np.__version__, scipy.__version__
    return hashlib.sha256(sources).hexdigest(), *versions, *_processor()


def _target_machine() -> Any:
    """Return a new description of this processor, with the choices that Numba makes."""
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def _can_link(code: MachineCode) -> bool:
    return all(llvm.address_of_symbol(name) for name in code.needs)


def _loaded(code: MachineCode, compiled: Any) -> Loaded:
    """Load the `code` into an engine of its own, where no other function has the same names."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    addresses = tuple(engine.get_function_address(name) for name in _ENTRY_NAMES)
    return Loaded(addresses, code.obstacle, (engine, compiled))


def _vectorised(text: str, function: str, parameters: int, own_times: bool) -> MachineCode:
    """Return the machine code of the `function` in the LLVM module `text`."""
    sizes = {"state": 8 * STATE_SIZE, "parameters": 8 * parameters, "time_index": TIME_ROW * WIDTH}
    machine = _target_machine()
    text = text.replace(" noinline", " nounwind") + _FOR_ONE.format(function=function)
    module = _optimised(text, machine)
    # LLVM prints a remark if it is told to vectorise a loop and cannot.
    obstacle = _obstacle(str(module.get_function("for_one")))
    text, names = (str(module), []) if obstacle else _with_vector_variants(str(module))
    sizes |= {"count": WIDTH, "width": 1 if obstacle else WIDTH}
    text += _FOR_PACK.format(name=_ENTRY_NAMES[1], time="common_time", tag=100_000, **sizes)
    if own_times:
        text += _FOR_PACK.format(name=_ENTRY_NAMES[2], time="own_time", tag=200_000, **sizes)
    module = _optimised(text, machine)
    if not obstacle:
        # The calls that are left, as of a function of t alone, go to the C library.
        text = re.sub(r'"vector-function-abi-variant"="[^"]*"', "", str(module))
        text = text.replace("@one.", "@")
        # A division by a constant takes as long as ten multiplications by its reciprocal.
        text = re.sub(rf"= fdiv (?=[a-z ]*{_PACK})", "= fdiv arcp ", text)
        module = _optimised(text, machine, _pack_functions(names))
    called = (each for each in (*module.functions, *module.global_variables) if each.is_declaration)
    needs = tuple(each.name for each in called if not each.name.startswith("llvm."))
    return MachineCode(machine.emit_object(module), needs, obstacle)


def _optimised(text: str, machine: Any, *libraries: ir.Module) -> Any:
    """Return the optimised LLVM module of `text`, with only what its entries use."""
    module = llvm.parse_assembly(text)
    for library in libraries:
        module.link_in(llvm.parse_assembly(str(library)))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for each in (*module.functions, *module.global_variables):
        if not (each.is_declaration or each.name.startswith(("llvm.", *_ENTRY_NAMES))):
            each.linkage = "internal"
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    return module


def _with_vector_variants(text: str) -> tuple[str, list[str]]:
    """Return a module in which each elementary function names its pack's, and those functions."""
    names = []
    for name, (count, _) in elementary.FUNCTIONS.items():
        known_as = rf"@(?:llvm\.{name}\.f64|{name})\("
        text, found = re.subn(rf"^declare .*{known_as}.*$", "", text, flags=re.MULTILINE)
        if found:
            names.append(name)
            text = re.sub(known_as, f"@one.{name}(", text) + (
                f"declare double @one.{name}({', '.join(['double'] * count)}) nounwind "
                "speculatable willreturn memory(none) "
                f'"vector-function-abi-variant"="_ZGV_LLVM_N{WIDTH}{"v" * count}_one.{name}'
                f'(pack_{name})"\ndeclare {_PACK} @pack_{name}({", ".join([_PACK] * count)})\n'
            )
    if names:  # or they would be dropped as unused, before the loop is vectorised
        used = ", ".join(f"ptr @pack_{name}" for name in names)
        text += f"@llvm.compiler.used = appending global [{len(names)} x ptr] [{used}], "
        text += 'section "llvm.metadata"\n'
    return text, names


def _pack_functions(names: list[str]) -> ir.Module:
    """Return a module that defines the elementary functions of these `names` for packs."""
    module = ir.Module()
    pack = ir.VectorType(DOUBLE, WIDTH)
    for name in names:
        count, formula = elementary.FUNCTIONS[name]
        in_library = ir.Function(module, ir.FunctionType(DOUBLE, [DOUBLE] * count), name)
        function = ir.Function(module, ir.FunctionType(pack, [pack] * count), f"pack_{name}")
        function.attributes.add("alwaysinline")
        builder = ir.IRBuilder(function.append_basic_block())
        arguments = [Symbol(builder, argument) for argument in function.args]
        result = Memory.on_stack(builder, DOUBLE, WIDTH).packs
        result[0], is_rare = formula(*arguments)
        if is_rare is not None:
            with only_if(is_rare.any(), likely=False):
                # Only the rare lanes change, so that no particle depends on its neighbours.
                rows = Memory.on_stack(builder, DOUBLE, (count + 2) * WIDTH)
                for row, values in enumerate((result[0], is_rare, *arguments)):
                    rows.packs[row * WIDTH] = values
                for lane in loop(Symbol(builder, ir.IntType(64)(WIDTH))):
                    with only_if(rows[WIDTH + lane] > 0):
                        given = [rows[(2 + row) * WIDTH + lane].code for row in range(count)]
                        rows[lane] = Symbol(builder, builder.call(in_library, given))
                result[0] = rows.packs[0]
        builder.ret(result[0].code)
    return module


def _obstacle(body: str) -> str:
    """Return why a function with this optimised `body` cannot be vectorised, or ""."""
    called = set(re.findall(r'call [^@\n]*@"?([\w.]+)', body))
    lacking = sorted(n for n in called - {*elementary.FUNCTIONS} if not n.startswith("llvm."))
    if any(name.startswith("Py") for name in lacking):
        return _CALLS_PYTHON
    if any(name.startswith("NRT_") for name in lacking):
        return (
            "it allocates memory, as np.array, np.interp and an exception with values do; use "
            "tuples, Force.from_table or a fixed message"
        )
    if " frem " in body:
        return "it takes a remainder, by % or //; write x - a * np.floor(x / a)"
    if lacking:
        name = "code" if lacking[0].startswith("_Z") else lacking[0].removeprefix("numba_")
        return f"it calls {name}, which has no vector version; tabulate it for a spline"
    if " alloca " in body:
        return "it takes an item of a tuple by a computed index; read it from an array"
    blocks = re.findall(r"^(\S+):\s+; preds = (.*)$", body, flags=re.MULTILINE)
    try:
        TopologicalSorter({f"%{name}": before.split(", ") for name, before in blocks}).prepare()
    except CycleError:
        return "it has a long loop, or one of varying length; tabulate it for a spline"
    return ""
