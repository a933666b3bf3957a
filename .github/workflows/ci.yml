name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

defaults:
  run:
    shell: bash

# The scripts install what they need, and are written for the packages of Debian 12.
jobs:
  test:
    runs-on: ubuntu-latest
    container:
      image: rust:1-bookworm
      # Open MPI passes messages through shared memory.
      options: --shm-size=2g
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: Swatinem/rust-cache@v2
        with:
          workspaces: |
            . -> target
            . -> target/petsc-complex
            . -> target/petsc64-real
      - run: ci/test

  opt-in:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    strategy:
      fail-fast: false
      matrix:
        script:
          - test --thorough
          - test-conda
          - test-device
          - test-dolfinx
          - test-install
          - test-newest-petsc
          - test-petsc-examples
          - test-petsc-headers
          - test-petsc-version 3.24.6 mpich
          - test-valgrind
    runs-on: ubuntu-latest
    container:
      image: rust:1-bookworm
      # ci/test-install makes a network namespace, to install without a network.
      options: --shm-size=2g --cap-add=SYS_ADMIN
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - if: matrix.script == 'test-conda' || matrix.script == 'test-install'
        uses: mamba-org/setup-micromamba@v2
      - run: ci/${{ matrix.script }}
