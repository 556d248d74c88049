"""Upper bounds on what any selection can keep. docs/certificate.md has the proofs."""
