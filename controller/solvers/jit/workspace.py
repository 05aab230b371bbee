"""Bundles whose arrays all lie in one block of zeroed memory.

A program has about a hundred arrays. Allocating them one by one takes longer than solving it,
so a field names its axes, as in `Annotated[Matrix, "rows", "columns"]`, and `allocate` is given
the length of each axis.
"""

import functools
import math
from typing import Any, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray

from controller.solvers.jit.bundle import Bundle, address_of

_ALIGNMENT = 8  # words: one cache line


class Workspace(Bundle):
    """Inner workspaces are allocated with it. Any other inner bundle is shared, and given."""

    _memory: NDArray[np.int64]
    _base: int  # its address
    _recipe: tuple[dict[str, int], dict[str, Bundle]]

    @classmethod
    def allocate(cls, lengths: dict[str, int], **shared: Bundle) -> Self:
        return _allocate(cls, lengths, shared)

    def snapshot(self) -> NDArray[np.int64]:
        """Of all that it holds, but for shared bundles."""
        return self._memory.copy()

    def restore(self, snapshot: NDArray[np.int64]) -> None:
        self._memory[:] = snapshot

    def __getattr__(self, name: str) -> Any:
        """Python gets its view of an array, or of an inner workspace, when it first asks."""
        if name not in self.numba_type.layout or "_memory" not in vars(self):
            raise AttributeError(name)
        word, kind = self.numba_type.layout[name]
        start = (self._words.item(word) - self._base) // 8
        if hasattr(kind, "ndim"):
            shape = self._words[word + 1 : word + 1 + kind.ndim].tolist()
            words = self._memory[start : start + math.prod(shape)]
            found = words.view(kind.dtype.name).reshape(shape)
        else:
            found = _over(type(self).__annotations__[name], self._memory, self._base, start)
        vars(self)[name] = found
        return found

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Copies and pickles must point into their own memory."""
        if "_recipe" not in vars(self):
            return super().__reduce_ex__(protocol)
        return _allocate, (type(self), *self._recipe, self._memory)


class _Layout(NamedTuple):
    """Which words of the header, which holds every bundle's own words, get what."""

    header: int
    axis_names: list[str]
    axes: NDArray[np.int64]  # [axis, array]: indices into `axis_names`, and -1 past the last axis
    address_words: NDArray[np.int64]
    length_words: NDArray[np.int64]
    length_axes: NDArray[np.int64]
    inner_words: NDArray[np.int64]
    inner_starts: NDArray[np.int64]
    shared_words: dict[str, int]


@functools.cache
def _layout(root: type[Workspace]) -> _Layout:
    names: dict[str, int] = {}
    lengths: list[tuple[int, int]] = []
    axes, addresses, inner, shared = [], [], [], {}
    waiting, header = [(root, 0)], root.word_count
    while waiting:
        kind, start = waiting.pop()
        for name, annotation in kind.__annotations__.items():
            word = start + kind.numba_type.layout[name][0]
            if own := [names.setdefault(axis, len(names)) for axis in get_args(annotation)[2:]]:
                axes.append([*own, -1, -1][:3])
                addresses.append(word)
                lengths += enumerate(own, word + 1)
            elif issubclass(annotation, Workspace):
                inner.append((word, header))
                waiting.append((annotation, header))
                header += annotation.word_count
            elif issubclass(annotation, Bundle):
                shared[name] = word
    length_words, length_axes = np.array(lengths).T
    inner_words, inner_starts = np.array(inner, np.int64).reshape(-1, 2).T
    return _Layout(
        header=header,
        axis_names=list(names),
        axes=np.array(axes).T.copy(),
        address_words=np.array(addresses),
        length_words=length_words,
        length_axes=length_axes,
        inner_words=inner_words,
        inner_starts=inner_starts,
        shared_words=shared,
    )


def _allocate(
    kind: Any,
    lengths: dict[str, int],
    shared: dict[str, Bundle],
    contents: NDArray[np.int64] | None = None,
) -> Any:
    layout = _layout(kind)
    length_of = np.array([*map(lengths.__getitem__, layout.axis_names), 1])
    first, second, third = length_of[layout.axes]
    sizes = (first * second * third + (_ALIGNMENT - 1)) & -_ALIGNMENT
    ends = sizes.cumsum() + (layout.header + _ALIGNMENT - 1 & -_ALIGNMENT)
    padded = np.zeros(ends.item(-1) + _ALIGNMENT, np.int64)
    unaligned = address_of(padded)
    skipped = -unaligned // 8 % _ALIGNMENT
    memory = padded[skipped : skipped + ends.item(-1)]
    if contents is not None:
        memory[:] = contents
    workspace = _over(kind, memory, unaligned + 8 * skipped, 0)
    memory[layout.address_words] = 8 * (ends - sizes) + workspace.address
    memory[layout.length_words] = length_of[layout.length_axes]
    memory[layout.inner_words] = 8 * layout.inner_starts + workspace.address
    for name, word in layout.shared_words.items():
        memory[word] = shared[name].address
    vars(workspace).update(shared, _recipe=(lengths, shared))
    return workspace


def _over(kind: Any, memory: NDArray[np.int64], base: int, start: int) -> Any:
    workspace, words = object.__new__(kind), memory[start : start + kind.word_count]
    vars(workspace).update(_memory=memory, _base=base, _words=words, address=base + 8 * start)
    return workspace
