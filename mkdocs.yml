# Zensical reads this file. Build with scripts/docs, which adds the generated files.
site_name: qfd-qiskit
strict: true

theme:
  variant: classic
  font: false  # nothing is loaded from the network
  features: [navigation.tabs, toc.integrate, navigation.footer, content.code.copy, search.highlight]

extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            filters: ["!^_"]

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - markdown_extension  # in scripts/manual/

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-loop.md
      - tutorials/steer.md
      - tutorials/tune.md
      - tutorials/shot-noise.md
  - How-to guides:
      - guides/ansatz.md
      - guides/gate.md
      - guides/estimator.md
      - guides/certify.md
      - guides/energy.md
      - guides/wide.md
      - guides/prepare.md
      - guides/decay.md
      - guides/runs.md
      - guides/ibm.md
      - guides/calibrate.md
      - guides/apparatus.md
      - guides/studies.md
      - guides/noise.md
  - Concepts:
      - concepts/loop.md
      - concepts/laws.md
      - concepts/local-feedback.md
      - concepts/learning.md
      - concepts/tuning.md
      - concepts/certification.md
      - concepts/energy.md
      - concepts/correction.md
      - concepts/uncertainties.md
      - concepts/simulated-chip.md
      - concepts/paper.md
  - Reference:
      - reference/api.md
      - reference/commands.md
      - reference/experiment-file.md
      - reference/notation.md
      - reference/devices.md
      - reference/results.md
      - reference/limits.md
      - reference/glossary.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/steering.md
      - benchmarks/tuning.md
      - benchmarks/estimator.md
      - benchmarks/certification.md
      - benchmarks/laws.md
      - benchmarks/wide.md
      - benchmarks/studies.md
      - benchmarks/uncertainties.md
      - benchmarks/simulation.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
