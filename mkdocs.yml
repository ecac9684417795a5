site_name: epifate
site_description: What becomes of an outbreak, by probability theory and by exact simulation
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - tables
  - pymdownx.superfences
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - from-data.md
      - fit-tutorial.md
      - switching.md
  - Questions:
      - takeoff.md
      - minor-outbreaks.md
      - final-size.md
      - timing.md
      - trajectory.md
      - persistence.md
      - fits.md
      - model-fits.md
      - rt.md
      - nowcast.md
      - forecast.md
  - Models:
      - control.md
      - groups.md
      - networks.md
      - compartmental.md
      - uncertain.md
      - support.md
  - Running:
      - report.md
      - simulation.md
      - studies.md
      - results.md
      - verify.md
  - Reference:
      - scenarios.md
      - tables.md
      - commands.md
      - python.md
      - limits.md
      - upgrading.md
  - About:
      - performance.md
      - calibration.md
      - sources.md
      - architecture.md
