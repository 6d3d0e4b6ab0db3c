# The versions that scripts/with-firedrake and scripts/sbm install. docs/setup.md shows how to use
# this file by hand. The scripts read it without a YAML library: keep to one plain entry a line.
name: sbm_firedrake
channels:
  - conda-forge
  - nodefaults
dependencies:
  # For: help
  - python=3.12
  - pip
  - numpy>=2
  # For: scans
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  - openmpi
  - mpi4py
  - numba>=0.60
  - scipy>=1.13
  # For: firedrake
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - cython
  - make
  - pkg-config
  - pybind11
  - setuptools
  - wheel
variables:
  # These come from PyPI as source, and are compiled against the packages above.
  FIREDRAKE_VERSION: "2026.10.0"
  H5PY_VERSION: "3.16.0"
  LIBSUPERMESH_VERSION: "2026.3"
  # PyOP2 knows its compiler by name, and refuses x86_64-conda-linux-gnu-cc.
  OMPI_CC: "gcc"
  OMPI_CXX: "g++"
