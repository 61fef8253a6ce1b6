name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    # .ci/run installs Debian's servers and Chromium, and tests on Debian 12's Python 3.11.2.
    container:
      image: debian:12
      options: --init --shm-size=1g
    timeout-minutes: 30
    steps:
      - run: apt-get update -qq && apt-get install -qq -y --no-install-recommends ca-certificates git python3 python3-venv
      - uses: actions/checkout@v5
      # The checkout belongs to the runner's user, and the container runs as root.
      - run: git config --global --add safe.directory '*'
      - run: .ci/run

  without-servers:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      # The tests write their fixtures in the default encoding.
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v5
      - uses: astral-sh/setup-uv@v7
        with:
          python-version: "3.13"
      - run: uv run --frozen pytest -m "not live"
