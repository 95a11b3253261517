"""The joint adjustment of all flights, by least-squares collocation with parameters.

The observations are modelled as the filtered gravity field (the signal), plus systematic errors
(the parameters), plus noise (Moritz 1980). `joint.adjust_survey` runs the stages in order.

All quantities are in SI units. A position is (x, y, height) in m on a conformal map, with the
height measured from the lowest point of the survey.
"""
