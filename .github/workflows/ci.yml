# Each step of .ci/run, on a machine of its own.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    name: ${{ matrix.step }}
    strategy:
      fail-fast: false
      matrix:
        step: ["15", "16", "17", "18", assertions, release, sanitizers, lint]
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: debian:12
      # The tests crash servers, whose orphans need reaping, and run several servers at once.
      options: --init --shm-size=1g
    env:
      LANG: C.UTF-8
      # There is time here to compile the package again, with the flags that Debian adds.
      DEBIAN_FLAGS: "1"
    steps:
      - name: Install what the next two actions need
        run: |
          apt-get -qq update
          apt-get -qq install --yes --no-install-recommends ca-certificates git
          git config --system --add safe.directory '*'
      - uses: actions/checkout@v4
        with:
          # The upgrade tests build released versions from the history.
          fetch-depth: 0
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - run: .ci/run ${{ matrix.step }}
