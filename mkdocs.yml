site_name: market-sim
site_description: Simulate crowdsourcing marketplaces, and find out whether lying pays
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  palette: {primary: indigo}
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]
extra_css: [site.css]
markdown_extensions:
  - tables
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members: false
            filters: ["!^_"]
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            show_labels: false
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false}
nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Check and prove your own mechanism: your-mechanism.md
      - Bring your own model: your-model.md
      - Run your own export: your-export.md
      - Train agents: learning.md
      - Show a class: explorer.md
  - Methods:
      - Experiments: experiments.md
      - Lasting agents and work: work.md
      - Equilibrium: equilibrium.md
      - Checking: checking.md
      - Proving: proving.md
      - Auditing: auditing.md
      - Mechanisms: mechanisms.md
      - The paper's evaluation: evaluation.md
  - Reference:
      - Scenarios: scenarios.md
      - Data files: data.md
      - Plug-ins: plugins.md
      - Results: results.md
      - Commands: commands.md
      - Python: python.md
      - Glossary: glossary.md
      - Performance: performance.md
      - Changelog: CHANGELOG.md
  - The code:
      - Architecture: architecture.md
      - Contributing: CONTRIBUTING.md
