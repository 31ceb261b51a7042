"""One module or package for each method: data and an adjustment in, a frozen result out.

A result holds one or more `InferenceResult`, its `diagnostics`, and the `topic` that names its
module in `_reporting`. No method builds a sentence, or issues a warning about its result. The
estimators and `analyze` call the same functions, so they cannot disagree. Import a method from its
own module, which loads only what that method needs.
"""
