"""Operations, host waits and memory traffic, read off a compiled program's text.

An operation is a kernel, a copy or a library call. Its traffic is all that it reads and writes, as
if there were no cache; a slice, gather or update counts only what it touches. A loop whose number
of trips is not known waits for the host on each, unless it is in a command buffer.
"""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

_COMPUTATION = re.compile(r"(ENTRY )?%(\S+) \(.*\{$")
_INSTRUCTION = re.compile(r"\s+(ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)$")
_ARRAY = re.compile(r"(pred|[a-z]+(\d+)\w*)\[([\d,]*)\]")

_SECONDS_PER_OPERATION = 5e-6
_BYTES_PER_SECOND = 1.5e12

_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_FREE |= {"after-all", "add-dependency", "async-done", "copy-done", "fusion-done"}
_READS_A_PART = {"slice", "dynamic-slice", "gather"}
_WRITES_A_PART = {"dynamic-update-slice": 1, "scatter": -1}  # and which operand that part is


class Instruction(NamedTuple):
    name: str
    size: int  # of its result, in bytes
    opcode: str
    operands: list[str]
    attributes: str
    is_root: bool

    def calls(self, role: str) -> list[str]:
        """The computations that are named in this role."""
        found = re.search(rf"\b{role}=(\{{.*?\}}|%[\w.-]+)", self.attributes)
        return re.findall(r"%([\w.-]+)", found[1]) if found else []

    @property
    def source(self) -> str:
        found = re.search(r'op_name="(.*?)"', self.attributes)
        return found[1] if found else ""


Computation = dict[str, Instruction]


class Cost(NamedTuple):
    operations: float = 0
    waits: float = 0
    traffic: float = 0

    @property
    def milliseconds(self) -> float:
        """An estimate for an A100, with its loops in command buffers."""
        return 1e3 * (self.operations * _SECONDS_PER_OPERATION + self.traffic / _BYTES_PER_SECOND)

    def times(self, trips: float) -> "Cost":
        return Cost(*(trips * part for part in self))


def total(costs: list[Cost]) -> Cost:
    return Cost(*map(sum, zip(*costs, strict=True)))


class Module:
    """`trips(source)` is how often the body of a dynamic loop runs in all; None counts it once."""

    def __init__(self, text: str, trips: Callable[[str], int | None] = lambda source: None) -> None:
        self._computations: dict[str, Computation] = {}
        self._trips = trips
        for line in text.splitlines():
            if header := _COMPUTATION.match(line):
                current = self._computations[header[2]] = {}
                if header[1]:
                    self._entry = header[2]
            elif found := _INSTRUCTION.match(line):
                root, name, shape, opcode, operands, attributes = found.groups()
                names = re.findall(r"%([\w.-]+)", operands)
                size = _bytes(shape)
                is_root = bool(root)
                current[name] = Instruction(name, size, opcode, names, attributes, is_root)

    def cost(self) -> Cost:
        return total([cost for _, cost in self.itemised()])

    def itemised(self) -> list[tuple[Instruction, Cost]]:
        return list(self._walk(self._entry, 1))

    def _walk(self, name: str, runs: float) -> Iterator[tuple[Instruction, Cost]]:
        computation = self._computations[name]
        for instruction in computation.values():
            if instruction.opcode == "while":
                yield from self._loop(instruction, runs)
            elif instruction.opcode == "conditional":
                roles = "branch_computations", "true_computation", "false_computation"
                branches = [
                    list(self._walk(b, runs)) for role in roles for b in instruction.calls(role)
                ]
                yield instruction, Cost(waits=runs)
                yield from max(branches, key=lambda items: sum(cost.traffic for _, cost in items))
            elif instruction.opcode in ("call", "async-start"):
                yield from self._walk(
                    (instruction.calls("to_apply") or instruction.calls("calls"))[0], runs
                )
            elif instruction.opcode not in _FREE:
                yield instruction, Cost(1, 0, self._traffic(instruction, computation)).times(runs)

    def _loop(self, loop: Instruction, runs: float) -> Iterator[tuple[Instruction, Cost]]:
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.attributes):
            trips = runs * int(known[1])
        else:
            measured = self._trips(loop.source)
            trips = runs if measured is None else measured
            tests = runs if measured is None else runs + measured
            yield loop, Cost(waits=tests)
            yield from self._walk(loop.calls("condition")[0], tests)
        yield from self._walk(loop.calls("body")[0], trips)

    def _traffic(self, instruction: Instruction, around: Computation) -> int:
        if instruction.opcode in _READS_A_PART:
            return 2 * instruction.size
        if instruction.opcode in _WRITES_A_PART:
            return 2 * _written(instruction, around)
        if instruction.opcode not in ("fusion", "fusion-start"):
            return instruction.size + sum(around[name].size for name in instruction.operands)
        inside = self._computations[instruction.calls("calls")[0]]
        parameters = (one for one in inside.values() if one.opcode == "parameter")
        root = next(one for one in inside.values() if one.is_root)
        return sum(_read(parameter, inside) for parameter in parameters) + _written(root, inside)


def loops_on_the_host(thunks: str) -> int:
    """In XLA's listing of what it launches, what a command buffer holds is indented below it."""
    count = 0
    buffer_depth = math.inf
    for indent, kind in re.findall(r"^( *)\d+: k(\w+)", thunks, re.MULTILINE):
        if len(indent) <= buffer_depth:
            buffer_depth = len(indent) if kind == "CommandBuffer" else math.inf
            count += kind == "While"
    return count


def _read(value: Instruction, inside: Computation) -> int:
    touched = 0
    for user in (one for one in inside.values() if value.name in one.operands):
        is_subject = user.operands[0] == value.name
        if user.opcode == "bitcast":
            touched += _read(user, inside)
        elif user.opcode in _READS_A_PART and is_subject:
            touched += user.size
        elif not (user.opcode in _WRITES_A_PART and is_subject):
            return value.size
    return value.size if value.is_root else min(touched, value.size)


def _written(value: Instruction, inside: Computation) -> int:
    if value.opcode in ("tuple", "bitcast"):
        return sum(_written(inside[name], inside) for name in value.operands)
    if value.opcode in _WRITES_A_PART:
        return inside[value.operands[_WRITES_A_PART[value.opcode]]].size
    return value.size


def _bytes(shape: str) -> int:
    return sum(
        math.ceil(int(bits or 8) / 8) * math.prod(int(axis) for axis in axes.split(",") if axis)
        for _, bits, axes in _ARRAY.findall(shape)
    )
