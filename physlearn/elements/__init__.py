"""The kinds of element that networks are made of, one in each file.

`bonds` are the links of a graph. Any other kind is an `Element`, whose energy and dissipation
`equations` differentiates. One that also has kernels, as `arms` describes, runs compiled.
"""
