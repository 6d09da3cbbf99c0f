"""Launches, bytes and waits for the host, read from a compiled program's text."""

import math
import re
from dataclasses import astuple, dataclass
from typing import NamedTuple

LAUNCH_SECONDS = (2.5e-6, 5e-6)
WAIT_SECONDS = 1e-5
BYTES_A_SECOND = 3e12
OPEN_TURNS = 20  # assumed for an outermost loop that the data end; those inside it count one

_NO_LAUNCH = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"),
    *("after-all", "partition-id", "copy-done", "async-done", "fusion-done", "add-dependency"),
}
_SLICES = {"slice", "dynamic-slice", "gather"}
_LINE = re.compile(r"\s+(ROOT )?%?([\w.-]+) = (.*?) ([a-z][a-z-]*)\((.*?)\)(.*)")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+?(\d+))\[([\d,]*)\]")


class Instruction(NamedTuple):
    name: str
    size: int  # of its results, in bytes
    operation: str
    operands: list[str]
    attributes: str

    def named(self, attribute):
        return re.search(rf"\b{attribute}=%?([\w.-]+)", self.attributes)[1]


@dataclass(frozen=True)
class Cost:
    launches: float = 0
    written: float = 0
    moved: float = 0  # bytes read and written
    waits: float = 0
    least_seconds: float = 0
    most_seconds: float = 0

    def __add__(self, other):
        return Cost(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __mul__(self, times):
        return Cost(*(part * times for part in astuple(self)))


_WAIT = Cost(waits=1, least_seconds=WAIT_SECONDS, most_seconds=WAIT_SECONDS)


class Program:
    """The text of an executable, as `jax.stages.Compiled.as_text` gives it."""

    def __init__(self, text):
        self.computations, self.roots = {}, {}
        for line in text.splitlines():
            if head := re.match(r"(ENTRY )?%?([\w.-]+) .*\{$", line):
                name = head[2]
                self.computations[name] = {}
                if head[1]:
                    self.entry = name
            elif found := _LINE.match(line):
                root, result, shape, operation, operands, attributes = found.groups()
                operands = re.findall(r"%([\w.-]+)", operands) or [operands]
                one = Instruction(result, _bytes(shape), operation, operands, attributes)
                self.computations[name][result] = one
                if root:
                    self.roots[name] = one

    def whole(self):
        return self.cost(self.entry, OPEN_TURNS)

    def sweep(self):
        """One turn of the outermost loop that costs most: a sampler's sweep, or a search's step."""
        loops = [one for one in self.computations[self.entry].values() if one.operation == "while"]
        if not loops:
            return None
        loop = max(loops, key=lambda one: self._of(self.entry, one, OPEN_TURNS).most_seconds)
        return self.cost(loop.named("body"))

    def cost(self, name, open_turns=1):
        parts = (self._of(name, one, open_turns) for one in self.computations[name].values())
        return sum(parts, Cost())

    def _of(self, name, one, open_turns):
        if one.operation in _NO_LAUNCH:
            return Cost()
        if one.operation == "call":
            return self.cost(one.named("to_apply"), open_turns)
        if one.operation == "while":
            body = self.cost(one.named("body"))
            if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', one.attributes):
                return body * int(known[1])
            return (body + self.cost(one.named("condition")) + _WAIT) * open_turns
        if one.operation == "conditional":
            listed = re.findall(r"_computations?=(\{.*?\}|%[\w.-]+)", one.attributes)
            branches = map(self.cost, re.findall(r"%([\w.-]+)", " ".join(listed)))
            return min(branches, key=lambda cost: cost.launches) + _WAIT
        if one.operation in ("fusion", "fusion-start"):
            read, written = self._traffic(one.named("calls"))
        else:
            known = self.computations[name]
            read, written = sum(known[x].size for x in one.operands if x in known), one.size
        seconds = (max(least, (read + written) / BYTES_A_SECOND) for least in LAUNCH_SECONDS)
        return Cost(1, written, read + written, 0, *seconds)

    def _traffic(self, name):
        """A fusion reads only the slices that it takes, and updates an array in place."""
        inside, root = self.computations[name], self.roots[name]

        def source(operand):
            one = inside[operand]
            return source(one.operands[0]) if one.operation == "bitcast" else one

        results = map(source, root.operands if root.operation == "tuple" else [root.name])
        written = sum(
            inside[one.operands[1]].size if one.operation == "dynamic-update-slice" else one.size
            for one in results
        )
        taken = {}
        for user in inside.values():
            if user.operation in ("parameter", "constant", "iota", "bitcast"):
                continue
            for place, one in enumerate(map(source, user.operands)):
                if one.operation != "parameter":
                    continue
                partly = place == 0 and user.operation in _SLICES
                kept = place == 0 and user.operation == "dynamic-update-slice"
                size = 0 if kept else user.size if partly else one.size
                taken[one.name] = min(taken.get(one.name, 0) + size, one.size)
        return sum(taken.values()), written


def _bytes(shape):
    return sum(
        max(int(bits or 8) // 8, 1) * math.prod(int(n) for n in sizes.split(",") if n)
        for bits, sizes in _ARRAY.findall(shape)
    )
