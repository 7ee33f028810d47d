site_name: star-env
site_description: A Gymnasium environment, oracles and agents for STAR-RIS aided cognitive radio
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [tools/site_hooks.py, tools/site_math.py]

theme:
  name: material
  font: false  # The pages fetch nothing from elsewhere.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true, toc_depth: 2}
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [tools/docstrings.py]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            heading_level: 2
            inherited_members: true
            line_length: 90
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/1_first_paper.md
      - tutorials/2_own_problem.md
      - tutorials/3_memory.md
      - tutorials/4_ray_tracing.md
      - tutorials/5_own_network.md
      - tutorials/6_battery.md
      - tutorials/7_own_system.md
  - How to:
      - keywords_of_a_paper.md
      - channels.md
      - problems.md
      - state.md
      - networks.md
      - elementwise.md
      - agents.md
      - libraries.md
      - benchmarking.md
      - studies.md
      - suite.md
      - upgrading.md
  - Reference:
      - tasks.md
      - environment.md
      - oracles.md
      - reference/commands.md
      - reference/star_env.md
      - reference/network.md
      - reference/evaluation.md
      - reference/star_baselines.md
      - reference/star_agents.md
      - reference/training.md
  - The model and the results:
      - model.md
      - signal_models.md
      - algorithms.md
      - corrections.md
      - results.md
      - published.md
      - paper.md
  - For maintainers:
      - architecture.md
      - CONTRIBUTING.md
