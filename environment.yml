# conda env create --file environment.yml && conda activate postmatch
# tests/workflow/test_packaging.py keeps these in step with pyproject.toml.
name: postmatch
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - filelock>=3.15.4
  - jinja2>=3.1
  - lark>=1.2.2
  - matplotlib-base>=3.9
  - numpy>=2.0
  - pandas>=2.2.2
  - pyarrow>=17
  - pydantic>=2.8
  - pyreadstat>=1.2.8
  - python-calamine>=0.4
  - python-docx>=1.1.2
  - pyyaml>=6.0
  - rdata>=1.1,<1.2
  - rich>=13.7
  - scikit-learn>=1.5
  - scipy>=1.13
  - snakemake-minimal>=9.6.2,<10
  - threadpoolctl>=3.5
  - weasyprint>=68
  - xlsxwriter>=3.2
  - pango
  - pip
  - pip:
      - --editable .
