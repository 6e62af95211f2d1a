site_name: xmg
theme: readthedocs
nav:
  - index.md
  - Guides: [tutorial.md, report.md, gallery.md, models.md, real-data.md, units.md, gis.md, multivariate.md, blocks.md, drilling.md, simulation.md, scaling.md, gslib.md]
  - Reference: [recipes.md, commands.md, files.md, conventions.md, methods.md, store.md, api.md]
  - Project: [performance.md, architecture.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
