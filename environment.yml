# In the checkout: conda env create -f environment.yml
name: bigdataviewer
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - openjdk>=17
  - pip
  - pip:
      - deflate>=0.7
      - filelock>=4.6
      - h5py>=3.11
      - hdf5plugin>=4.4
      - imagecodecs>=2024.9
      - isal>=1.6
      - jgo>=2.2
      - jpype1>=1.5
      - lxml>=5.2
      - numba>=0.61
      - numpy>=2.0
      - pillow>=10.3
      - psutil>=5.9
      - py4j>=0.10.9.7
      - pyimagej>=1.7
      - rich>=13.7
      - scyjava>=1.12
      - tifffile>=2024.8.30
      - typer>=0.18,<0.29
      - urllib3>=2.2
      - xarray>=2025.1
      - PySide6-Essentials>=6.7
      - starlette>=0.40
      - uvicorn>=0.30
      - tensorstore>=0.1.65
      - dask[array]>=2025.1
      - distributed>=2025.1
      - .
