"""Made-up drill holes."""

import numpy as np

from tests.support.samples import as_points


def make_holes(random, holes=7, samples=13):
    """Skewed grades with zeros, every 2 m down inclined holes that nearly cross, in any order."""
    collars = np.column_stack([random.uniform(0, 25, (holes, 2)), random.uniform(0, 3, holes)])
    headings = np.column_stack([random.normal(0, 0.2, (holes, 2)), -np.ones(holes)])
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    places = (collars[:, None] + 2 * np.arange(samples)[:, None] * headings[:, None]).reshape(-1, 3)
    grades = np.exp(np.sin(places[:, 2] / 4) + random.normal(0, 0.6, len(places)))
    data = as_points(places, np.where(grades < 0.5, 0, grades)).assign(
        hole=("point", np.repeat([f"DH{number}" for number in range(holes)], samples)),
        weight=("point", random.uniform(0.2, 3, len(places))),
    )
    return data.isel(point=random.permutation(len(places)))
