# `make docs` builds the manual as a site. docs/reference.py adds the README, the changelog and the reference.
site_name: gpuseq
site_dir: build/site
use_directory_urls: false
exclude_docs: "*.py*"
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/reference.py]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # Signatures and fields are put together from the declared settings on import.
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members: false
            separate_signature: true
            docstring_options: {warnings: false}
nav:
  - index.md
  - Measure a code: [tutorial.md, campaigns.md, paper.md, rare.md, questions.md, results.md, figures.md]
  - Go past the paper: [limits.md, traces.md, design.md, concatenated.md, plugins.md, python.md, dna.md]
  - Run a large campaign: [planning.md, clusters.md, cuda.md, performance.md]
  - The lab: [reads.md, consensus.md, storage.md]
  - Reference: [commands.md, api.md, glossary.md, method.md, architecture.md, changelog.md]
