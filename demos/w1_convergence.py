"""The error of the L1 distance between two small discs, beside table 2.1 of Lee's thesis."""

import math

from shared import options

import feot

PRINTED = {16: 5.4e-2, 32: 3.8e-2, 64: 1.4e-2, 128: 9.4e-3}
# The thesis gives the distance as 0.8, but the discs are (0.6, 0.6) apart.
EXACT = {"l1": 1.2, "l2": 0.6 * math.sqrt(2)}
DISCS = "disc:0.2,0.2,0.05", "disc:0.8,0.8,0.05"

args = options(__doc__)

feot.w1(*DISCS, "grid:4x4", growth=1e-3)  # compiles the forms, which the times leave out
lines = ["| Grid | Thesis | Error, l1 | Error, l2 | Iterations | Seconds |", "|---" * 6 + "|"]
for cells in list(PRINTED)[: 2 if args.small else 4]:
    found = {n: feot.w1(*DISCS, f"grid:{cells}x{cells}", norm=n, growth=1e-3) for n in EXACT}
    errors = " | ".join(f"{abs(found[n].distance - EXACT[n]):.1e}" for n in EXACT)
    iterations = ", ".join(str(result.iterations) for result in found.values())
    seconds = ", ".join(f"{sum(result.seconds.values()):.2f}" for result in found.values())
    lines.append(f"| {cells}² | {PRINTED[cells]:.1e} | {errors} | {iterations} | {seconds} |")
found["l2"].write(args.out)
(args.out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
print(*lines, sep="\n")
