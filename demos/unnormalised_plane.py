"""Dear growth moves mass, and cheap growth fades it: experiments 3 and 4 of Lee's thesis.

Two pairs of letters stand in for the thesis's images.
"""

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont
from shared import options

import feot

args = options(__doc__)
cells, pixels, steps = (12, 12, 6) if args.small else (35, 64, 15)


def bump(x0, y0):
    x = (np.arange(cells) + 0.5) / cells
    values = np.exp(-((x - x0) ** 2 + (x[:, None] - y0) ** 2) / 0.01)
    return values / values.mean()


def letter(text, x):
    image, font = Image.new("L", (256, 256)), ImageFont.load_default(190)
    ImageDraw.Draw(image).text((256 * x, 128), text, 255, font, anchor="mm", stroke_width=7)
    return np.array(image.resize((pixels, pixels), Image.Resampling.BOX))[::-1] / 25.5


cases = {
    "bumps": (bump(1 / 3, 1 / 3) + bump(2 / 3, 1 / 3), bump(2 / 3, 2 / 3), (1, 1000)),
    "C to B": (letter("C", 0.35), letter("B", 0.65), (10, 1000)),
}
if not args.small:
    cases["X to O"] = letter("X", 0.4), letter("O", 0.6), (10, 1000)

figure = Figure(figsize=(9.5, 3.1 * len(cases)), dpi=110, layout="constrained")
rows = iter(figure.subplots(2 * len(cases), 6, subplot_kw={"xticks": [], "yticks": []}))
for name, (first, last, alphas) in cases.items():
    for alpha, row in zip(alphas, rows, strict=False):
        path = feot.transport(first, last, steps=steps, terms=[feot.L2Growth(alpha)])
        print(f"{name}, α = {alpha}: UW2² = {2 * path.objective:.4g}, converged {path.converged}")
        for k, panel in enumerate(row):
            frame = round(k * steps / 5)
            density = path.densities[frame].reshape(first.shape)
            panel.imshow(density, origin="lower", cmap="YlGnBu", vmin=0, vmax=first.max())
            panel.set_title(f"t = {frame / steps:.2g}", fontsize=9)
        row[0].set_ylabel(f"α = {alpha}")
figure.savefig(args.out / "plane.png")
print(args.out / "plane.png")
