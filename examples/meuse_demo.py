"""Krige zinc on the Meuse flood plain at 2 m, and write a GeoTIFF, a NetCDF file and a picture.

Usage: python examples/meuse_demo.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import xgeostat as xg


def krige_zinc(obs: xr.Dataset) -> xr.Dataset:
    """Return the lazy map, masked to the flood plain."""
    flood_plain = xg.datasets.meuse_grid().dist.notnull()
    grid = flood_plain.geo.grid(resolution=2)
    result = obs.geo.autokrige("zinc", target=grid, mask=flood_plain, dtype="float32")
    print(xg.AutoFit.from_json(result.autofit))
    return result


def draw(result: xr.Dataset, obs: xr.Dataset, path: Path) -> None:
    """Show the estimate beside its standard deviation."""
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    panels = [
        (result.estimate, "Kriged zinc", "viridis"),
        (np.sqrt(result.variance), "Standard deviation", "magma"),
    ]
    for axes, (values, title, colors) in zip(figure.subplots(1, 2), panels, strict=True):
        values.plot.imshow(ax=axes, cmap=colors, cbar_kwargs={"label": "mg/kg"})
        axes.scatter(obs.x, obs.y, s=9, color="white", edgecolor="black", linewidth=0.5)
        axes.set(title=title, aspect="equal")
        axes.locator_params(nbins=5)
    figure.savefig(path, dpi=110)


def main(folder: Path) -> None:
    """Write the three files."""
    folder.mkdir(parents=True, exist_ok=True)
    print("The first run compiles the kernels, which takes some seconds.")
    obs = xg.datasets.meuse()
    result = krige_zinc(obs)
    result.geo.to_geotiff(folder / "zinc.tif")
    result.to_netcdf(folder / "zinc.nc")
    draw(result, obs, folder / "zinc.png")
    print(f"Wrote {result.estimate.size:,} cells to zinc.tif, zinc.nc and zinc.png in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
