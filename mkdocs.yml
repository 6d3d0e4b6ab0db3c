site_name: sbm_firedrake
use_directory_urls: false  # so that site/index.html opens from the disk
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/hooks.py]

nav:
  - Home: index.md
  - setup.md
  - The method:
      - api.md
      - ports.md
      - inertia.md
      - moving.md
      - files.md
      - solvers.md
      - method.md
      - paper.md
  - The commands:
      - command.md
      - scans.md
      - blocks.md
      - porous.md
      - parts.md
      - formats.md
  - Evidence:
      - validation.md
      - performance.md
  - reference.md

theme:
  name: mkdocs
  navigation_depth: 3
  highlightjs: false  # it would come from the network
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, and import nothing
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            show_labels: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
