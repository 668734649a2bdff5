"""Writing pictures."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from mobepi_jax.files.writing import whole_file


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure, whole or not at all, and release it."""
    with whole_file(path) as draft:
        figure.savefig(draft, dpi=130)
    plt.close(figure)
