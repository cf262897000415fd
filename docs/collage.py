"""Make the README's picture from four of the gallery's, once the site has been built."""

from pathlib import Path

from PIL import Image, ImageChops

DOCS, HEIGHT, GAP = Path(__file__).parent, 380, 24
NAMES = [
    ("splines", "lid_driven_cavity"),
    ("splines", "elasticity_continuous_stress"),
    ("waves", "disk_scattering"),
    ("waves", "slit_and_groove"),
]


def panel(section, name):
    image = Image.open(DOCS / f"gallery/{section}/images/sphx_glr_{name}_001.png").convert("RGB")
    image = image.crop(ImageChops.invert(image).getbbox())
    return image.resize((image.width * HEIGHT // image.height, HEIGHT), Image.LANCZOS)


panels = [panel(*name) for name in NAMES]
collage = Image.new("RGB", (sum(own.width + GAP for own in panels) - GAP, HEIGHT), "white")
for number, own in enumerate(panels):
    collage.paste(own, (sum(before.width + GAP for before in panels[:number]), 0))
collage.save(DOCS / "gallery.png", optimize=True)
