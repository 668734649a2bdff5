"""Run the workloads beside their peers, check that the answers agree, and print a table."""

import argparse
import importlib
import sys
from typing import Any

import numpy as np
from measuring import alone, cold_and_warm, peak_megabytes, print_row
from workloads import NAMES, workload

import mobepi_jax as mj

FLOAT32_TOLERANCE = 2e-4


def contest(name: str, entrant: str, precision: str) -> dict[str, Any]:
    import jax

    jax.config.update("jax_enable_x64", precision == "float64")
    jax.config.update("jax_default_matmul_precision", "highest")
    work = workload(name)

    def ours() -> np.ndarray:
        result = mj.sweep(work.model, work.over, **work.request, precision=precision, progress=False)
        return np.squeeze([result[output].values.ravel() for output in work.request["outputs"]])

    # Imports stay out of the compile time.
    run, _ = ours, (mj.sweep, importlib.import_module("scipy.linalg"), importlib.import_module("tqdm.auto"))
    if entrant != "mobepi":
        modules = ["numba_peers"] if entrant.startswith("numba") else ["native_peers", "jax_peers"]
        run = next(
            getattr(found, entrant) for found in map(importlib.import_module, modules) if hasattr(found, entrant)
        )(work)
    first, warm, answers = cold_and_warm(run)
    return {
        "seconds": warm / getattr(run, "share", 1),
        "compile": max(first - warm, 0),
        "megabytes": peak_megabytes(),
        "answers": answers,
        "picks": getattr(run, "picks", slice(None)),
        "device": jax.devices()[0].device_kind,
    }


def compare(name: str, precision: str, only: list[str] | None) -> bool:
    """Print one workload's rows, and return whether all answers agree."""
    work, agreed = workload(name), True
    ours = alone(contest, name, "mobepi", precision)
    for entrant in ("mobepi", *(peer for peer in work.peers if only is None or peer in only)):
        found, gap = ours if entrant == "mobepi" else alone(contest, name, entrant, precision), ""
        if entrant != "mobepi" and found["answers"] is not None:
            mine = ours["answers"][..., found["picks"]]
            gap = (np.abs(found["answers"] - mine) / np.maximum(1, np.abs(mine))).max()
            agreed &= bool(gap <= max(work.tolerance, FLOAT32_TOLERANCE * (precision == "float32")))
            gap = f"{gap:.0e}"
        title = f"**{name}** {work.title}" if entrant == "mobepi" else ""
        ratio = "" if entrant == "mobepi" else f"{found['seconds'] / ours['seconds']:.3g}x"
        entrant += f" on {ours['device']}" * (entrant == "mobepi" and ours["device"] != "cpu")
        print_row(
            title,
            entrant,
            f"{found['seconds']:.3g}",
            ratio,
            f"{found['compile']:.1f}",
            f"{found['megabytes']:.0f}",
            gap,
        )
    return agreed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=NAMES, help=", ".join(NAMES))
    parser.add_argument("--precision", nargs="+", default=["float64", "float32"])
    parser.add_argument("--peers", nargs="*", help="only these peers")
    arguments, disagreements = parser.parse_args(), []
    for precision in arguments.precision:
        print(f"\n{precision}\n")
        print_row(
            "workload", "program", "seconds", "its time / ours", "compile, s", "peak MB", "difference", header=True
        )
        disagreements += [
            f"{name} ({precision})" for name in arguments.workloads if not compare(name, precision, arguments.peers)
        ]
    if disagreements:
        sys.exit(f"The answers disagree on {', '.join(disagreements)}.")


if __name__ == "__main__":
    main()
