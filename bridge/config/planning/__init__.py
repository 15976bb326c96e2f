"""Checks a site's keys against each other, and works out what they leave to defaults.

`buses` is the way in, and uses `profiles`, `ports` and `points`. `dependencies` orders formulas,
`address_conflicts` checks the register map, and `output_blocks` reads the outputs' blocks. This
package may import the rest of `bridge.config`, and `bridge.model`.
"""
