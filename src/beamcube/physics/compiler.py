"""Turns scalar formulas into vectorised machine code, on first use, and keeps it on disk.

A `formula` describes one cell. `over_cells` runs it across arrays in a loop that the compiler turns
into SIMD instructions, provided that the formula calls only other formulas and `math.sqrt`.
A `compiled` function spells out its own loops, for work that looks beyond one cell.

There is no fast-math: a cell gets the same bits wherever it falls in a loop, so results cannot
depend on how the data were cut up.
"""

import hashlib
import threading
from collections.abc import Callable, Hashable
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, get_args

import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import types
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Coefficients = tuple[float, ...]

_DTYPES = {float: np.float32, int: np.uint8}
_compiling = threading.Lock()


def single(value: Any) -> Any:
    """A float, or nested tuples of floats, in single precision."""
    if isinstance(value, tuple):
        return tuple(single(item) for item in value)
    return np.float32(value) if isinstance(value, float) else value


def formula(function: Function) -> Function:
    """Mark a function of one cell. Write `1.0`, not `1`: integers promote to double precision."""
    _demote_literals(function)
    return register_jitable(forceinline=True, error_model="numpy")(function)


def compiled(function: Function) -> Function:
    """Compile a function of arrays that fills its outputs in place."""
    _demote_literals(function)
    return _dispatcher(function, function.__name__)  # type: ignore[return-value]


def over_cells(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a formula to arrays, which are broadcast. Floats and tuples are the same everywhere.

    The formula's return annotation gives the results: float32 for `float`, uint8 for `int`.
    """
    loop, dtypes = _loop_over(function)
    shapes = {argument.shape for argument in arguments if isinstance(argument, np.ndarray)}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    results = [np.empty(shape, dtype) for dtype in dtypes]
    loop(*[_flatten(item, shape) for item in (*results, *arguments)])
    return results[0] if len(results) == 1 else tuple(results)


def _demote_literals(function: Callable[..., Any]) -> None:
    # One double-precision literal would halve the width of every instruction after it.
    code = function.__code__
    function.__code__ = code.replace(co_consts=single(code.co_consts))


def _flatten(argument: Any, shape: tuple[int, ...]) -> Any:
    if not isinstance(argument, np.ndarray):
        return single(argument)
    if argument.shape != shape or not argument.flags.writeable:
        argument, source = np.empty(shape, argument.dtype), argument
        argument[...] = source
    return argument.ravel()


@cache
def _loop_over(function: Callable[..., Any]) -> tuple[Callable[..., None], list[type]]:
    returned = function.__annotations__["return"]
    dtypes = [_DTYPES[kind] for kind in get_args(returned) or [returned]]
    count = len(dtypes)

    def loop(operands: tuple[Any, ...]) -> None:
        for cell in range(operands[0].size):
            _store(operands, cell, function(*_load(operands, cell, count)))

    return _dispatcher(loop, f"{function.__module__}.{function.__name__}", as_tuple=True), dtypes


def _dispatcher(function: Any, name: str, as_tuple: bool = False) -> Callable[..., None]:
    versions: dict[Hashable, Callable[..., None]] = {}

    @wraps(function)
    def dispatch(*arguments: Any) -> None:
        key = tuple(map(_kind, arguments))
        if as_tuple:
            arguments = (arguments,)
        if key not in versions:
            with _compiling:
                if key not in versions:
                    versions[key] = _compile(function, name, tuple(map(numba.typeof, arguments)))
        versions[key](*arguments)

    return dispatch


def _kind(argument: Any) -> Hashable:
    """Tells arguments apart as `numba.typeof` would, in a fraction of the time."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.c_contiguous, argument.flags.writeable
    return len(argument) if isinstance(argument, tuple) else type(argument)


def _compile(function: FunctionType, name: str, signature: tuple[Any, ...]) -> Any:
    # Numba names cache files after the function and numbers their entries without a lock, and it
    # does not notice changes in the functions called. A name of its own for each signature,
    # processor and state of the source makes the cache safe to share between the nodes of a job.
    identity = f"{_source_digest()}{get_host_cpu_features().flatten()}{signature}"
    version = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    version.__qualname__ = f"{name}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        dispatcher = numba.njit(signature, cache=True, **options)(version)
    except (RuntimeError, OSError):  # Nowhere to write, or a full disk: do without the cache.
        dispatcher = numba.njit(signature, **options)(version)
    return dispatcher.get_overload(signature)


@cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parent.rglob("*.*"))
    sources = (path.read_bytes() for path in files if path.suffix in (".py", ".csv"))
    return hashlib.sha256(b"".join(sources) + numba.__version__.encode()).hexdigest()


def _address(context: Any, builder: Any, array_type: Any, array: Any, cell: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [cell])


@intrinsic(prefer_literal=True)
def _load(_: Any, operands: Any, cell: Any, skip: Any) -> Any:
    """One cell of each operand after the first `skip`; constants are passed as they are."""
    inputs = list(enumerate(operands))[skip.literal_value :]
    loaded = types.Tuple([t.dtype if isinstance(t, types.Array) else t for _, t in inputs])

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        items = []
        for position, kind in inputs:
            item = builder.extract_value(values[0], position)
            if isinstance(kind, types.Array):
                item = builder.load(_address(context, builder, kind, item, values[1]))
            items.append(item)
        return context.make_tuple(builder, loaded, items)

    return loaded(operands, cell, skip), generate


@intrinsic
def _store(_: Any, operands: Any, cell: Any, results: Any) -> Any:
    """Write a formula's result, or each of its results, to one cell of the first operands."""
    several = isinstance(results, types.BaseTuple)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        for position, kind in enumerate(results if several else [results]):
            result = builder.extract_value(values[2], position) if several else values[2]
            target, array = operands[position], builder.extract_value(values[0], position)
            result = context.cast(builder, result, kind, target.dtype)
            builder.store(result, _address(context, builder, target, array, values[1]))

    return types.void(operands, cell, results), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = values[0].type
        shape = ir.FunctionType(kind, [kind] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [kind], shape), values)

    return types.float32(types.float32, types.float32, types.float32), generate
