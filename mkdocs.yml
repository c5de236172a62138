site_name: maest_jax
site_description: Moving-average models for thousands of series at once, in JAX
strict: true
use_directory_urls: false
exclude_docs: tools/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Guides:
      - A simulation study: guides/study.md
      - From a file to a forecast: guides/panel.md
      - A gradient through a fit: guides/gradient.md
      - coming-from.md
  - Manual:
      - estimators.md
      - vector.md
      - studies.md
      - gradients.md
      - data.md
      - regressors.md
      - automatic.md
      - intervals.md
      - reuse.md
      - command-line.md
      - statuses.md
      - precision.md
      - gpu.md
  - Notebooks:
      - notebooks/nile.ipynb
      - notebooks/vector.ipynb
      - notebooks/train-a-filter.ipynb
      - notebooks/learned-regressors.ipynb
      - notebooks/indirect-inference.ipynb
      - notebooks/hierarchical.ipynb
      - notebooks/your-card.ipynb
      - notebooks/unit-root-size.ipynb
      - notebooks/local-projections.ipynb
      - notebooks/autoregression-bias.ipynb
      - notebooks/critical-values.ipynb
      - notebooks/ludwig.ipynb
      - notebooks/broersen.ipynb
  - benchmarks.md
  - The papers: papers.md
  - api.md
  - contributing.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]

hooks: [docs/tools/outer_pages.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      ignore: ["*.md"]  # or it hands api.md to pandoc, if installed, which never ends
      include_source: true
      custom_mathjax_url: ""
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warnings: false  # shapes stand where the parser expects types
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
