"""Move some of the named parts of a shape."""

from collections.abc import Mapping

from .shape import Shape, Transformed, Union, Wrapper
from .similarity import Similarity


def with_parts_moved(shape: Shape, moves: Mapping[str, Similarity]) -> Shape:
    """Each part with a name among the `moves` is carried by that rigid map."""
    if shape.name is not None and shape.name in moves:
        move = moves[shape.name]
        return Transformed(shape, move.offset, move.rotation)
    if isinstance(shape, Union):
        return Union([with_parts_moved(member, moves) for member in shape.shapes], shape.name)
    if isinstance(shape, Transformed):
        names = frozenset().union(*shape.part_names).intersection(moves)
        moves = {name: _seen_from_inside(moves[name], shape.map) for name in names}
    if isinstance(shape, Wrapper):
        return shape.around(with_parts_moved(shape.shape, moves))
    return shape


def _seen_from_inside(move: Similarity, outer: Similarity) -> Similarity:
    rotation = outer.rotation.T @ move.rotation @ outer.rotation
    return Similarity(outer.pull(move.push(outer.offset)), rotation, 1)
