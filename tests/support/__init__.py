"""What the tests share: rigs, fakes and the floating-point reference."""
