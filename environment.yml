# From the repository's root: conda env create -f environment.yml && conda activate momentforest
# pip installs this checkout with the locked versions, so conda users get the environment that ./run builds.
name: momentforest
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --requirement requirements.lock
      - --editable .[workflow,dev]
