# The manual as a site: `make docs` writes it to build/site/.
site_name: Charlier
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages also open from disk
hooks: [docs/site/outside_links.py]
exclude_docs: /site/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight: { default_lang: text }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            show_bases: false
            members_order: source
            merge_init_into_class: true
            show_if_no_docstring: true
            filters: ["!^_"]
            extensions: [docs/site/bare_examples.py]

nav:
  - index.md
  - Walk-throughs:
      - walkthroughs/book.md
      - walkthroughs/surface.md
      - walkthroughs/own-model.md
      - walkthroughs/cpp.md
  - Price options:
      - pricing.md
      - choosing-a-method.md
      - early-exercise.md
      - implied-vol.md
  - Choose or write a model:
      - models.md
      - generated/models.md
      - sabr.md
      - own-models.md
  - Fit the market:
      - market-data.md
      - surfaces.md
      - calibration.md
      - smiles.md
  - Look up an interface:
      - api.md
      - commands.md
      - cpp.md
  - Understand a method:
      - small-time.md
      - adjoint.md
      - hermite.md
      - cumulant.md
      - fourier.md
      - numerical-engines.md
      - iterated.md
  - Check it or change it:
      - accuracy.md
      - benchmarks.md
      - architecture.md
      - repository/CHANGELOG.md
