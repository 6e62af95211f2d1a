"""Dask graphs, fingerprints, compilation and SIMD: every use of another library's internals."""
