"""Drawing the figures that were asked for, and tabling their claims."""

from collections.abc import Callable, Sequence
from pathlib import Path

from mobepi_jax.core.messages import unknown_name
from mobepi_jax.files.writing import check_destination, whole_file
from mobepi_jax.papers import claims, wu_figures, zhou_figures
from mobepi_jax.papers.sources import Sources
from mobepi_jax.plots.saving import save_figure

_PAPERS = {"wu": ("Wu", 2018, wu_figures, range(1, 9)), "zhou": ("Zhou", 2012, zhou_figures, range(2, 6))}
FIGURES = {f"{paper}{number}": (paper, number) for paper, (*_, numbers) in _PAPERS.items() for number in numbers}


def reproduce(names: Sequence[str], folder: Path, full: bool, progress: bool | None, say: Callable[[str], None]) -> str:
    """Write each figure and its data into `folder`, and return the table of claims, which is written there too."""
    files = {f"{paper}{_PAPERS[paper][1]}_fig{number}": name for name, (paper, number) in FIGURES.items()}
    chosen = [files.get(name, name) for name in names] or list(FIGURES)
    for name in set(chosen) - set(FIGURES):
        raise unknown_name("figure", name, FIGURES)
    table = check_destination(folder / "claims.md", [".md"])
    sources, rows = (
        Sources(folder, full, progress),
        ["| figure | the paper's claim | computed | verdict |", "| --- " * 4 + "|"],
    )
    for name in chosen:
        paper, number = FIGURES[name]
        author, year, module, _ = _PAPERS[paper]
        draw, path = getattr(module, f"fig{number}"), folder / f"{paper}{year}_fig{number}.png"
        figure = draw(sources)
        figure.suptitle(f"After {author} et al. ({year}), Fig. {number}. {draw.__doc__}")
        save_figure(figure, path)
        say(f"Wrote {path}")
        found = getattr(claims, name)(sources) if hasattr(claims, name) else ()
        rows += [f"| {author} {number} | {' | '.join(claim)} |" for claim in found]
    with whole_file(table) as draft:
        draft.write_text("\n".join(rows) + "\n", encoding="utf-8")
    return "\n".join(rows)
