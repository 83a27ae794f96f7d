# Builds and tests the Debian packages for a tag such as v0.1.0, and drafts a release with them.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  package:
    strategy:
      matrix:
        include:
          - { architecture: amd64, runner: ubuntu-24.04 }
          - { architecture: arm64, runner: ubuntu-24.04-arm }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    # Built on Debian 12, the package also installs on everything newer.
    container:
      image: rust:1.95-bookworm
      # debootstrap mounts /proc in the scratch root.
      options: --privileged
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag is the crate's version
        run: test "v$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)" = "$GITHUB_REF_NAME"
      - name: Install the tools
        run: |
          apt-get update
          apt-get install -y --no-install-recommends debootstrap libsoapysdr-dev
          cargo install --locked cargo-deb --version '^3.8'
      - run: cargo test --locked
      - run: packaging/build-deb
      - run: packaging/test-deb target/debian/*.deb
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.architecture }}
          path: target/debian/*.deb
          if-no-files-found: error

  publish:
    needs: package
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum ./*.deb > SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes ./*.deb SHA256SUMS
        env:
          GH_REPO: ${{ github.repository }}
          GH_TOKEN: ${{ github.token }}
