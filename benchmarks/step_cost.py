"""The cost of a step, in passes."""

from typing import Any

from measuring import JOBS, apart, report, seconds_of, timed_steps

import distpf
from distpf.physics.names import MODELS, SCHEMES

SQUARE, CUBE = [2048, 2048], [256, 256, 256]


def passes(scheme: str, cells: list[int], **settings: Any) -> float:
    seconds = apart(timed_steps, scheme, cells, settings)
    return float(seconds["step"] / seconds["pass"])


def thousand_steps(scheme: str) -> float:
    settings = {**SCHEMES[scheme], "model.mobility": 1e-4 if "CH" in scheme else 1, "time.step": 1e-3}
    with distpf.Simulation(distpf.load_job(JOBS / "refinement.toml", settings)) as simulation:
        simulation.run(until=3e-3)
        return seconds_of(lambda: simulation.run(until=1.003))


def main() -> None:
    for name in MODELS:
        report(
            f"{name}-SAV, 2048²",
            passes(f"{name}-SAV", SQUARE),
            "passes",
            f"≤ {35 if name == 'AC-L2' else 25}",
        )
    for name in MODELS:
        report(f"{name}-SAV, 256³", passes(f"{name}-SAV", CUBE), "passes", "≤ 40")
    for name in MODELS:
        report(f"{name}-EQ, 2048²", passes(f"{name}-EQ", SQUARE), "passes", "≤ 80")
    report(
        "AC-L1-SAV, 2048², Δt M γ1/h² = 0.003", passes("AC-L1-SAV", SQUARE, time_step=1e-4), "passes", "≤ 20"
    )
    report("AC-L1-SAV, 2048², periodic", passes("AC-L1-SAV", SQUARE, grid_boundary="periodic"), "passes")
    formula = passes("AC-L1-SAV", SQUARE, model_potential="phi^2*(1 - phi)^2")
    report("AC-L1-SAV, 2048², the well as a formula", formula, "passes")
    for scheme in ("AC-L1-SAV", "CH-SAV"):
        for label, cells in (("2048²", SQUARE), ("128³", [128] * 3)):
            report(
                f"{scheme}, {label}, multigrid", passes(scheme, cells, solver_method="multigrid"), "passes"
            )

    small, large = (apart(timed_steps, "AC-L1-SAV", [n, n], {}) for n in (2048, 6480))
    report("a pass, 2048²", 1e9 * small["pass"] / 2048**2, "ns a cell")
    report("an AC-L1-SAV step, 2048²", 1e9 * small["step"] / 2048**2, "ns a cell")
    report("the same at 6480²", (large["step"] / 6480**2) / (small["step"] / 2048**2), "times that", "≤ 1.4")
    for scheme in SCHEMES:
        report(f"{scheme}, 1,000 steps of jobs/refinement.toml", apart(thousand_steps, scheme), "s")


if __name__ == "__main__":
    main()
