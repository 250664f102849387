site_name: pdegp_jax
site_description: Gaussian processes in JAX whose every sample solves a linear PDE
use_directory_urls: false  # so that the site opens from the disk too
exclude_docs: |
  /hooks.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [pdegp_jax]
extra_css: [manual.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
            docstring_section_style: list
            heading_level: 3
            line_length: 90
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - getting-started.md
      - choosing.md
  - Gallery:
      - gallery/room.md
      - gallery/rod.md
      - gallery/instrument.md
      - gallery/streambed.md
      - gallery/tracer.md
      - gallery/pulse.md
      - gallery/gravity.md
      - gallery/survey.md
      - gallery/loudspeaker.md
      - gallery/vortex.md
      - gallery/pendulum.md
      - gallery/membrane.md
      - gallery/beam.md
      - gallery/listening.md
      - gallery/placing.md
  - Guides:
      - Helmholtz: helmholtz.md
      - Sound files: sound.md
      - Laplace: laplace.md
      - Surveys and grids: surveys.md
      - Heat: heat.md
      - moving.md
      - Vector fields: vectors.md
      - typed.md
      - sensors.md
      - sources.md
      - siting.md
      - kernels.md
      - inference.md
      - report.md
      - warnings.md
      - scale.md
      - tables.md
      - formats.md
      - grids.md
      - files.md
      - troubleshooting.md
  - Reference:
      - api.md
      - terms.md
      - saved-format.md
  - Background:
      - method.md
      - paper.md
      - validation.md
      - benchmarks.md
  - Development:
      - architecture.md
      - extending.md
      - contributing.md
