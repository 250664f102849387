"""The global search for the posterior's modes, from which both MAP and NUTS start."""
