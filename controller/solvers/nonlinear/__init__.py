"""Sequential quadratic programming for nonlinear plants: see docs/nonlinear-method.md.

Start reading at `correct.py`.
"""
