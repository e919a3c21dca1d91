"""The map's counties, as SVG paths."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import shapely

from pipeline.population.county_names import counties_of

_WIDTH = 8000
"""Of the map, in the units of its paths."""
_COARSEST, _STEPS_ACROSS_A_STATE = 2.0, 1000
_INSETS = {"02": (0.38, 0.0), "15": (1.0, 0.26)}
"""Beside other states, Alaska's and Hawaii's scale, and how far along the map's foot each stands."""


def county_paths(codes: Iterable[str]) -> dict[str, str]:
    """Of those that have a shape, in an equal-area projection."""
    counties = {code: counties_of(code[:-3]).get(code) for code in codes}
    shapes = {code: county.shape for code, county in counties.items() if county and county.shape}
    if not shapes:
        return {}
    states, placed = np.array([code[:2] for code in shapes]), np.array(list(shapes.values()))
    insets = [state for state in _INSETS if state in states and len(set(states)) > 1]
    insets = insets[1:] if np.isin(states, insets).all() else insets
    is_main = ~np.isin(states, insets)
    placed[is_main] = _projected(placed[is_main])
    left, top, right, bottom = shapely.total_bounds(placed[is_main])
    is_nation = right - left > 0.6  # In radii of the Earth. Only then is there room in the corner.
    for state in insets:
        (scale, along), own = _INSETS[state], _projected(placed[states == state])
        bounds = shapely.total_bounds(own) * scale
        corner = [left + along * 0.72 - bounds[0], bottom + 0.02 - bounds[3 if is_nation else 1]]
        placed[states == state] = shapely.transform(own, partial(_moved, scale, np.array(corner)))
    left, top, right, bottom = shapely.total_bounds(placed)
    scale = _WIDTH / max(right - left, bottom - top)
    placed = shapely.transform(placed, partial(_moved, scale, -scale * np.array([left, top])))
    tolerance = max(_COARSEST, _WIDTH / _STEPS_ACROSS_A_STATE / len(set(states)) / 2)
    return dict(zip(shapes, map(_path, shapely.simplify(placed, tolerance)), strict=True))


def _moved(scale: float, shift: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points * scale + shift


def _projected(shapes: np.ndarray) -> np.ndarray:
    """Albers's, fitted to these shapes, with y downward."""
    shapes = shapely.transform(shapes, lambda points: np.radians(points - [360, 0] * (points[:, :1] > 0)))
    west, south, east, north = shapely.total_bounds(shapes)
    first, second = np.sin([(5 * south + north) / 6, (south + 5 * north) / 6])
    cone = (first + second) / 2

    def project(points: np.ndarray) -> np.ndarray:
        radius = np.sqrt(1 + first * second - 2 * cone * np.sin(points[:, 1])) / cone
        angle = cone * (points[:, 0] - (west + east) / 2)
        return np.column_stack([radius * np.sin(angle), radius * np.cos(angle)])

    return shapely.transform(shapes, project)


def _path(shape: shapely.Geometry) -> str:
    rings = (shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shapely.get_parts(shape)))
    steps = (np.diff(ring.round().astype(int), axis=0, prepend=[[0, 0]]).ravel().tolist() for ring in rings)
    paths = (f"M{x} {y}l{' '.join(map(str, rest))}z" for x, y, *rest in steps)
    return "".join(paths).replace(" -", "-")
