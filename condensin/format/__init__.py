"""The container: HDF5 layout, blocks, checksums and versions. It knows no genomics."""
