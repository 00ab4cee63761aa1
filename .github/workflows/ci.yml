name: CI

on:
  push:
    branches: [main]
  pull_request:

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # for the releases
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run
