site_name: pyomo-dc
site_description: A Pyomo solver for mixed-integer difference-of-convex programs
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - modelling.md
  - data.md
  - examples.md
  - options.md
  - statuses.md
  - backends.md
  - files.md
  - command.md
  - method.md
  - performance.md
  - architecture.md
