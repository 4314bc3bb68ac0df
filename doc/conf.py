import shutil

import otmetais

project = "otmetais"
release = otmetais.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build", "examples"]
html_theme = "furo"
html_title = f"otmetais {release}"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_show_copyright = False
templates_path = ["_templates"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
_solvers = {"3_external": "ngspice", "3_proof_load": "ccx"}
_not_runnable = [name for name, solver in _solvers.items() if not shutil.which(solver)]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": "plot_" + "".join(f"(?!{name})" for name in _not_runnable),
    "ignore_pattern": "plate_model",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "capture_repr": (),
}
