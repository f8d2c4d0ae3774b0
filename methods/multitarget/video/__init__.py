"""The most probable links between one camera's boxes, with the model learned along with them.

Every box is in a *chain*, which is a target's or a false one; most clutter is a false chain of one box. The
probability of a chain is the product of

    its boxes      each given the earlier ones, less the camera's shift; `workbench.models.EdgeModel` and `camera`
    its life       where it starts, how its scores run, when it hides and when it ends; `lives`
    its classes    summed over the one that it truly has; `workbench.models.Classes`
    its looks      a factor for each link; `workbench.models.Appearance`

`weighing` says what each possible link is worth, given the chains as they stand, and `relinking` takes the best set of
them. `search` does that and refits the model by turns. `smoothing` then gives each target a box in every frame.

`links` joins two pieces of track in closed form, which needs a Gaussian filter. That of boxes is far from Gaussian, so
here a link is weighed by running the filter across it.
"""
