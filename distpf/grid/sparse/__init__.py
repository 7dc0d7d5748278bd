"""Storage for any number of grains, each kept only where it is not 0.

An *entry* is one grain's value in one cell. A *strip* is eight cells of a row, and a *patch* is one grain's
eight values in one strip, which a kernel takes at once. A byte *marks* some of those eight. What is no entry
is 0. The entries do not depend on the ranks, and neither do the strips.
"""
