"""The site: these pages, the README, the docstrings and the examples."""

import builtins
import logging
import re
import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The examples write files where they run, so they run in a copy.
EXAMPLES = ROOT / "build" / "examples"
shutil.rmtree(EXAMPLES, ignore_errors=True)
shutil.copytree(ROOT / "examples", EXAMPLES)

project = html_title = "skfem_bspline"
release = installed_version(project)
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme, html_show_copyright, html_copy_source = "furo", False, False
templates_path, exclude_patterns = ["_templates"], ["_templates", "sg_execution_times.rst"]
myst_heading_anchors, default_role = 3, "literal"
autodoc_typehints, autodoc_member_order, autodoc_inherit_docstrings = "none", "bysource", False
autodoc_default_options = {"exclude-members": "check, is_open, pieces, slack, varies"}
napoleon_use_rtype, add_module_names = False, False
napoleon_custom_sections = [("Attributes", "params_style")]  # an entry may have several names
# Its settings hold functions, so Sphinx cannot keep them from one build to the next.
suppress_warnings = ["config.cache"]


def _before_example(_, name):
    builtins.__file__ = name  # sphinx-gallery runs an example in its folder, but gives it none
    logging.getLogger().setLevel(logging.WARNING)  # the theme's code styles turn INFO on


sphinx_gallery_conf = {
    "examples_dirs": str(EXAMPLES),
    "gallery_dirs": "gallery",
    "subsection_order": [f"../build/examples/{name}" for name in ("splines", "waves", "paper")],
    "within_subsection_order": "FileNameSortKey",
    "filename_pattern": r"\.py",
    "ignore_pattern": r"(common|run_all|_mpi)\.py",
    "copyfile_regex": r".*\.geo",
    "reset_argv": lambda _, script: ["--quick"] * ("waves" not in Path(script["src_file"]).parts),
    "reset_modules": ("matplotlib", _before_example),
    "capture_repr": (),
    "download_all_examples": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "write_computation_times": False,
    "notebook_extensions": set(),
}


def _adapt(_, name, source):
    """Put the README on the first page, and turn links to examples into links to the gallery."""
    if name == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        readme = readme.replace("(docs/", "(").replace("(examples)", "(gallery/index.rst)")
        source[0] = readme + source[0][source[0].index("```{toctree}") :]
    source[0] = re.sub(r"\(\.\./examples/(\w+/\w+)(?<!_mpi)\.py\)", r"(gallery/\1.rst)", source[0])


def setup(app):
    app.connect("source-read", _adapt)
