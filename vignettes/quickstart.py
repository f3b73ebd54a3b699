"""A weighted two-level model on a simulated school survey."""

from wemixpy import datasets, mix

survey = datasets.simulate_survey()
fit = mix(
    "math ~ escs + sex + private + (1|school)",
    survey.sample,
    weights=["w_student", "w_school"],  # total weights, students first
    scaling="size",
)
print(fit.summary())
print(f"\nThe values that generated the population:\n{survey.truth['math'].to_string()}")
