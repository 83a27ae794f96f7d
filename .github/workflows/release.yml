# For a tag such as v0.1.0, drafts a release with the packages, archives and images.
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
          - { architecture: armhf, runner: ubuntu-24.04 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    # Built on Debian 12, the package also installs on everything newer.
    container:
      image: rust:1.95-bookworm
      # debootstrap mounts /proc in the scratch root.
      options: --privileged
    steps:
      - uses: actions/checkout@v5
      - name: Check that the tag is the crate's version
        run: test "v$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)" = "$GITHUB_REF_NAME"
      - name: Install the tools
        run: |
          apt-get update
          apt-get install -y --no-install-recommends debootstrap libsoapysdr-dev
          cargo install --locked cargo-deb --version '^3.8'
      - name: Build and test on the processor itself
        if: matrix.architecture != 'armhf'
        run: |
          cargo test --locked
          mkdir dist
          cp "$(packaging/build-deb | tail -n 1)" dist
          packaging/test-deb dist/*.deb
          cp "$(packaging/build-archive)" dist
      - name: Build for 32-bit ARM
        if: matrix.architecture == 'armhf'
        run: |
          mkdir dist
          cp "$(packaging/cross-deb armhf | tail -n 1)" dist
          cp "$(packaging/build-archive armhf)" dist
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.architecture }}
          path: dist/*
          if-no-files-found: error

  image:
    needs: package
    strategy:
      matrix:
        include:
          - { architecture: amd64, platform: linux/amd64 }
          - { architecture: arm64, platform: linux/arm64 }
          - { architecture: armhf, platform: linux/arm/v7 }
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    env:
      ARCHITECTURE: ${{ matrix.architecture }}
      PLATFORM: ${{ matrix.platform }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v7
        with:
          name: ${{ matrix.architecture }}
          path: context
      - run: sudo apt-get update && sudo apt-get install -y qemu-user-static
      - name: Build the image, and run the demo in it
        run: |
          mv context/*.deb context/sstvd.deb
          docker build --platform "$PLATFORM" -f packaging/container/Containerfile -t sstvd context
          docker run --rm --platform "$PLATFORM" sstvd demo --out demo
          docker save sstvd | gzip >"sstvd-${GITHUB_REF_NAME#v}-image-$ARCHITECTURE.tar.gz"
      - uses: actions/upload-artifact@v6
        with:
          name: image-${{ matrix.architecture }}
          path: sstvd-*.tar.gz
          if-no-files-found: error

  publish:
    needs: [package, image]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          merge-multiple: true
      - run: sha256sum sstvd* > SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes sstvd* SHA256SUMS
        env:
          GH_REPO: ${{ github.repository }}
          GH_TOKEN: ${{ github.token }}
