"""The four promises, written from the docs alone.

`wanted` says what each LED should show, and `story` keeps that for every moment of a run. `convergence` and
`isolation` judge while it runs, and `power`, `steadiness` and `order` judge its record afterwards. All that they
let pass is in `excuses`.
"""
