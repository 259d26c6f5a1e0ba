"""Dense, sparse and matrix-free linear algebra behind two interfaces: RowSpace and NewtonSystem."""
