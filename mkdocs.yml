site_name: pdgrid
site_description: Probabilities of default for rating grades with few defaults or none
exclude_docs: "*.py"
hooks: [docs/_site/hooks.py]
extra_css: [_site/style.css]
extra:
  polyfills: [_site/iframe-worker.js]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # web fonts need the network
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: math
          format: !!python/name:pymdownx.superfences.fence_code_format

nav:
  - Getting started:
      - What pdgrid is for: index.md
      - Installing: start/install.md
      - Tutorial: start/tutorial.md
      - Which method to choose: start/choosing.md
  - Tasks:
      - The yearly filing: tasks/filing.md
      - Filing a whole bank: tasks/bank.md
      - Validation and backtests: tasks/validation.md
      - Starting from rating histories: tasks/histories.md
      - Tables, plots and reports: tasks/results.md
      - Forecasts: tasks/forecast.md
      - Lifetime PDs: tasks/lifetime.md
      - Long jobs: tasks/batch.md
      - Running on a cluster: tasks/cluster.md
  - Methods:
      - smooth: methods/smooth.md
      - The credit cycle: methods/cycle.md
      - The lifetime model: methods/lifetime.md
      - The scoreboard: methods/scoreboard.md
      - ordered: methods/ordered.md
      - One factor, long_run and prudent: methods/correlated.md
      - joint: methods/joint.md
      - Comparison curves: methods/curves.md
      - Priors: methods/priors.md
      - Monte Carlo precision: methods/monte-carlo.md
      - Departures from the papers: methods/departures.md
  - Reference:
      - Data files: reference/data.md
      - The declaration: reference/declaration.md
      - The job file: reference/job.md
      - Commands: reference/commands.md
      - Python functions: reference/api.md
      - Columns: reference/columns.md
      - The store: reference/store.md
      - Performance: reference/performance.md
      - Faults, locks and samplers: reference/internals.md
      - Architecture: reference/architecture.md
      - Glossary: reference/glossary.md
      - Bibliography: reference/bibliography.md
