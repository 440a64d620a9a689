site_name: pypsa_srpm
docs_dir: ..
site_dir: ../../site
exclude_docs: /site/
use_directory_urls: false # so that the site opens from a folder
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: readthedocs
  highlightjs: false # it would be loaded from the web
extra_css: [tables.css]
hooks: [hooks.py]
markdown_extensions: [pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start: index.md
  - examples.md
  - Reliability prices:
      - attributes.md
      - formulation.md
      - resources.md
      - results.md
      - standards.md
      - studies.md
      - limits.md
  - Your data:
      - importing-grids.md
      - rts-gmlc.md
      - pras.md
      - network-files.md
      - weather-years.md
      - tables.md
      - outages.md
      - maintenance.md
      - typical-outages.md
      - with-pypsa.md
  - Operating market:
      - market.md
      - reserve-demand.md
  - Reference:
      - api.md
      - command-line.md
      - glossary.md
      - performance.md
      - architecture.md
