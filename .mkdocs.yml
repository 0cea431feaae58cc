# The manual as a site: `python3 scripts/run.py docs` builds it in out/site.
site_name: fastbranch
site_dir: out/site
use_directory_urls: false  # so that links work from the disk, with no server

strict: true  # a warning fails the build
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: mkdocs
  highlightjs: false  # it would load from the network; Pygments colours the code instead
  navigation_depth: 3
extra_css: [site.css]
hooks: [scripts/site_hooks.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # tests/test_public.py checks these, and sees the keywords that read_screen gets at import.
            docstring_options: { warn_unknown_params: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md  # README.md, by way of the hooks
  - Tutorials:
      - tutorial.md
      - tutorial-modellers.md
  - Guide:
      - page.md
      - input-files.md
      - verdict.md
      - marker.md
      - planning.md
      - report.md
      - dosing.md
      - models.md
      - studies.md
      - glossary.md
  - Python:
      - python.md
      - reference.md
  - Evidence:
      - method.md
      - validation.md
      - performance.md
  - Project:
      - upgrading.md
      - contributing.md
