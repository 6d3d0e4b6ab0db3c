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
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Set up, lint and test
        run: .ci/run
      - name: Keep the logs of the set-up
        if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: set-up-logs
          path: ~/.cache/sbm_firedrake/logs
          include-hidden-files: true

  docker:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Build the image
        run: docker build --tag sbm_firedrake .
      - name: Run a demo in it
        run: docker run --rm sbm_firedrake sh -c 'make demo && test -s output/obstacles.png'
