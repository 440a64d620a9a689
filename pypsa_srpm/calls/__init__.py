"""What the methods of `n.srpm` do: check the arguments, run the engine, store the prices."""
