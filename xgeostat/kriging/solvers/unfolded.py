"""Under a local anisotropy, each tile is kriged from unfolded copies of its records."""

from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.system import Sites, System
from xgeostat.covariance.unfolding import LocalMaps
from xgeostat.drift.terms import design_matrix, polynomial_terms
from xgeostat.kernels.kriging.layout import COVARIATES, SHARE
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.tree import AXES


def unfold(
    system: System, neighbors: Neighbors, sites: Sites, local: LocalMaps
) -> tuple[tuple[System, Neighbors, Sites], Indices]:
    """Return the same kriging in unfolded space, and the record that each new one is a copy of."""
    maps, owners = local
    tiles, origins = _split_tiles(neighbors, owners)
    of_records = owners[tiles.sizes.cumsum() - 1].repeat(tiles.member_counts)
    records, covariates, terms = system.records[origins], sites.covariates, system.terms
    if terms.size > 1:  # a drift is one of the true coordinates, so its terms become covariates
        lags = records[:, :AXES].T - maps.centres[of_records].T
        added = design_matrix(terms, lags, lags[:0])[1:]
        records = np.hstack([records[:, :COVARIATES], added.T, records[:, COVARIATES:]])
        lags = sites.coordinates - maps.centres[owners].T
        covariates = design_matrix(terms, lags, covariates, blocks=sites.blocks)[1:]
        terms = polynomial_terms(0, system.dimensions, spherical=False)
    records[:, :AXES] = maps.apply(of_records, records[:, :AXES].T).T
    data = system.data._replace(covariates=records.T[COVARIATES : COVARIATES + len(covariates)])
    centres = maps.apply(owners, sites.coordinates)
    blocks = None if sites.blocks is None else _unfold_blocks(sites, centres, local)
    unfolded = replace(system, records=records, terms=terms, data=data)
    targets = sites._replace(coordinates=centres, covariates=covariates, blocks=blocks)
    return (unfolded, tiles, targets), origins if len(origins) else np.zeros(1, np.intp)


def _split_tiles(neighbors: Neighbors, owners: Indices) -> tuple[Neighbors, Indices]:
    """Cut tiles where the map changes, and renumber their members. Return the old numbers too."""
    of_targets = np.arange(len(neighbors.sizes)).repeat(neighbors.sizes)
    starts = (np.diff(of_targets, prepend=-1) != 0) | (np.diff(owners, prepend=-1) != 0)
    whole, sizes = of_targets[starts], np.diff(np.flatnonzero(starts), append=len(owners))
    counts = neighbors.member_counts[whole]
    firsts = counts.cumsum() - counts
    shifts = (neighbors.member_counts.cumsum() - neighbors.member_counts)[whole] - firsts
    members = np.arange(counts.sum(), dtype=np.int32)
    origins = neighbors.members[members + shifts.repeat(counts)]
    coincident = np.full(len(owners), -1, np.int32)
    if len(on_sample := np.flatnonzero(neighbors.coincident >= 0)):
        keys = (np.arange(len(whole)).repeat(counts) << 32) + origins
        wanted = ((starts.cumsum() - 1)[on_sample] << 32) + neighbors.coincident[on_sample]
        order = keys.argsort()
        found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        coincident[on_sample] = np.where(keys[found] == wanted, found, -1)
    tiles = neighbors._replace(
        sizes=sizes.astype(np.int32),
        member_counts=counts,
        shared_counts=neighbors.shared_counts[whole],
        members=members,
        coincident=coincident,
    )
    return tiles, origins


def _unfold_blocks(sites: Sites, centres: Array, local: LocalMaps) -> Array:
    """Return each target's block, with its points as lags from its unfolded centre."""
    blocks = np.broadcast_to(sites.block_points, (len(sites.block_points), SHARE + 1, sites.size))
    unfolded = blocks.copy()
    for point in unfolded:
        point[:AXES] = local.maps.apply(local.owners, sites.coordinates + point[:AXES]) - centres
    return unfolded
