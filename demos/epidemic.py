"""The three experiments of Lee's thesis, chapter 3: the scenarios beside this script."""

from pathlib import Path

from shared import options

import feot

args = options(__doc__)
size = {"mesh": "grid:16x16", "steps": 8, "tol": 1e-2} if args.small else {}

print("| Scenario | Iterations | Cost | Uncontrolled | Infected at the end | Uncontrolled |")
print("|---|---|---|---|---|---|")
for scenario in sorted(Path(__file__).parent.glob("epidemic_*.toml")):
    result = feot.control(scenario, **size)
    result.write(args.out / scenario.stem)
    runs = result, result.uncontrolled
    figures = [run.objective for run in runs] + [run.totals["infected"][-1] for run in runs]
    count = f"{result.iterations}{'' if result.converged else ', not converged'}"
    print(f"| {scenario.stem} | {count} |", *(f"{value:.4g} |" for value in figures), flush=True)
