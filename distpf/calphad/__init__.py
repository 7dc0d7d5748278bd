"""A phase's Gibbs energy from a thermodynamic database, as entries of [define]. It needs pycalphad."""
