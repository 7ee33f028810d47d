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
  - Manual:
      - environment.md
      - model.md
      - signal_models.md
      - keywords_of_a_paper.md
      - problems.md
      - state.md
      - networks.md
      - channels.md
      - oracles.md
      - agents.md
      - elementwise.md
      - libraries.md
      - benchmarking.md
      - studies.md
      - suite.md
      - upgrading.md
  - Tasks:
      - tasks/default.md
      - tasks/plain_ris.md
      - tasks/easy.md
      - tasks/medium_and_hard.md
      - tasks/fair.md
      - tasks/access.md
      - tasks/secrecy.md
      - tasks/active.md
      - tasks/tracking.md
      - tasks/budget.md
      - tasks/queue.md
      - tasks/pilots.md
      - tasks/blind.md
      - tasks/sensing.md
      - tasks/short.md
      - tasks/networks.md
  - Measurements:
      - results.md
      - suite_v0.md
      - published.md
      - paper.md
      - corrections.md
  - Reference:
      - reference/star_env.md
      - reference/network.md
      - reference/evaluation.md
      - reference/star_baselines.md
      - reference/star_agents.md
      - reference/training.md
      - algorithms.md
      - architecture.md
      - CONTRIBUTING.md
